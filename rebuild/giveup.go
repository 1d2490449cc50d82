package rebuild

import (
	"cmp"
	"context"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/stripe"
)

// GiveUp deletes every file that cannot be read in full, and returns them. The
// array is then writable, with a narrower default code if too few disks are left
// for its own. The volume must be opened with Salvage, and with no filesystem on it.
func (v *Volume) GiveUp(ctx context.Context) ([]DamagedFile, error) {
	if err := v.writable(); err != nil && (v.options.ReadOnly || !v.options.Salvage || !v.beyond.Load()) {
		return nil, err
	}
	inodes, err := v.failingInodes(ctx)
	if err != nil {
		return nil, err
	}
	files, err := v.nameFiles(ctx, inodes, len(inodes))
	if err == nil && v.ReadOnly() {
		err = v.startDespiteLosses()
	}
	if err == nil {
		err = tree.Delete(ctx, v.Meta, v.Stripes, inodes)
	}
	if err != nil {
		return nil, err
	}
	if len(files) > 0 {
		v.emit(Event{Name: "files-given-up", Message: count(len(files), "damaged file") + " deleted"})
	}
	if err := v.rescueStranded(ctx); err != nil {
		return files, err
	}
	_, err = v.retire(ctx, nil, v.roster().lost())
	return files, err
}

// failingInodes reads all data, and returns the files of which some fails. The
// records would name more: a disk that missed writes still has its older blocks.
func (v *Volume) failingInodes(ctx context.Context) (map[uint64]bool, error) {
	var mu sync.Mutex
	var failure error
	inodes := map[uint64]bool{}
	_, err := runUnrecorded(ctx, func(ctx context.Context, j *jobs.Job) error {
		verify := newVerifier(ctx, v, j, false)
		err := verify.data(ctx, func(id stripe.SegmentID, r stripe.Report) {
			mu.Lock()
			defer mu.Unlock()
			if len(r.Lost) > 0 && failure == nil {
				failure = v.Stripes.Owners(id, r.Lost, func(ino uint64) bool {
					inodes[ino] = true
					return true
				})
			}
		}, nil)
		// A disk that left meanwhile may hold what seems lost.
		return cmp.Or(err, verify.err())
	}, nil)
	return inodes, cmp.Or(err, failure)
}

func (v *Volume) startDespiteLosses() error {
	online := len(v.roster().where(func(d array.DiskStatus) bool { return d.State == array.Online }))
	if code := v.shape(0).code; online < code.Disks()-code.Tolerance() {
		p, err := placement.NewProfile(placement.DefaultCode(online), "", 0, v.Array.ChunkSize())
		if err != nil {
			return err
		}
		id, err := v.Stripes.AddProfile(p)
		if err == nil {
			err = v.Stripes.SetDefaultProfile(id)
		}
		if err != nil {
			return err
		}
	}
	v.Stripes.AcceptLosses()
	return v.startWriting()
}

// rescueStranded moves out of undecodable segments the files that lie wholly
// on the disks that remain.
func (v *Volume) rescueStranded(ctx context.Context) error {
	var stranded []stripe.SegmentID
	if err := v.eachSegment(ctx, func(seg stripe.Segment) {
		if seg.Live > 0 && v.Stripes.Spare(seg) < 0 {
			stranded = append(stranded, seg.ID)
		}
	}); err != nil {
		return err
	}
	toDefault := func(*metadata.Tx, uint64) (stripe.ProfileID, bool) { return 0, true }
	for _, id := range stranded {
		if _, err := v.Stripes.Relocate(ctx, id, toDefault); err != nil {
			return err
		}
	}
	if err := v.Stripes.SealOpen(); err != nil {
		return err
	}
	return v.Meta.Commit()
}
