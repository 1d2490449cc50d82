package rebuild

import (
	"cmp"
	"context"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// GiveUp deletes every file that cannot be read in full, and returns them. The
// array is then writable, with a narrower default code if too few disks are left
// for its own. The volume must be opened with Salvage, and with no filesystem on it.
func (v *Volume) GiveUp(ctx context.Context) ([]DamagedFile, error) {
	salvaging := v.options.Salvage && !v.options.ReadOnly && v.stores.BeyondTolerance.Load()
	if err := v.stores.Writable(); err != nil && !salvaging {
		return nil, err
	}
	inodes, err := failingInodes(ctx, v.verifier)
	if err != nil {
		return nil, err
	}
	files, err := nameFiles(ctx, v.stores, inodes, len(inodes))
	if err == nil && v.ReadOnly() {
		if err = acceptLosses(v.stores); err == nil {
			err = v.startWriting()
		}
	}
	if err == nil {
		err = tree.Delete(ctx, v.Meta, v.Stripes, inodes)
	}
	if err != nil {
		return nil, err
	}
	if len(files) > 0 {
		v.events.emit(Event{Name: "files-given-up", Message: words.Count(len(files), "damaged file") + " deleted"})
	}
	if err := rescueStranded(ctx, v.stores); err != nil {
		return files, err
	}
	_, err = retire(ctx, v.stores, nil, v.stores.Disks().Lost())
	return files, err
}

// failingInodes reads all data, and returns the files of which some fails. The
// records would name more: a disk that missed writes still has its older blocks.
func failingInodes(ctx context.Context, verifier *verify.Verifier) (map[uint64]bool, error) {
	var mu sync.Mutex
	var failure error
	inodes := map[uint64]bool{}
	_, err := runUnrecorded(ctx, func(ctx context.Context, j *jobs.Job) error {
		checks := verifier.Begin(ctx, j, false)
		err := checks.Data(ctx, func(id stripe.SegmentID, r stripe.Report) {
			mu.Lock()
			defer mu.Unlock()
			if len(r.Lost) > 0 && failure == nil {
				failure = verifier.Stripes.Owners(id, r.Lost, func(ino uint64) bool {
					inodes[ino] = true
					return true
				})
			}
		}, nil)
		// A disk that left meanwhile may hold what seems lost.
		return cmp.Or(err, checks.Err())
	}, nil)
	return inodes, cmp.Or(err, failure)
}

// acceptLosses readies the stripe store to write with the disks that are left.
func acceptLosses(st *stores.Stores) error {
	online := len(st.Disks().Where(func(d array.DiskStatus) bool { return d.State == array.Online }))
	if code := st.Profile(0).Code; online < code.Disks()-code.Tolerance() {
		p, err := st.Array.Media().NewProfile(placement.DefaultCode(online), "", 0)
		if err != nil {
			return err
		}
		id, err := st.Stripes.AddProfile(p)
		if err == nil {
			err = st.Stripes.SetDefaultProfile(id)
		}
		if err != nil {
			return err
		}
	}
	st.Stripes.AcceptLosses()
	return nil
}

// rescueStranded relocates from undecodable segments the files that lie wholly
// on the disks that remain.
func rescueStranded(ctx context.Context, st *stores.Stores) error {
	var stranded []stripe.SegmentID
	if err := st.EachSegment(ctx, func(seg stripe.Segment) {
		if seg.Live > 0 && st.Stripes.Spare(seg) < 0 {
			stranded = append(stranded, seg.ID)
		}
	}); err != nil {
		return err
	}
	toDefault := func(*metadata.Tx, uint64) (stripe.ProfileID, bool) { return 0, true }
	for _, id := range stranded {
		if _, err := st.Stripes.Relocate(ctx, id, toDefault); err != nil {
			return err
		}
	}
	if err := st.Stripes.SealOpen(); err != nil {
		return err
	}
	return st.Meta.Commit()
}
