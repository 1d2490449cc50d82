package fs

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe"
)

// SetProfile sets the profile for new data in a file, or in a directory and all
// that lies under it, durably. On the root it sets the array's default. No
// stored byte moves. If it is interrupted, running it again finishes the work.
func (f *FS) SetProfile(ctx context.Context, ino uint64, p *placement.Profile) error {
	if _, err := f.GetAttr(ino); err != nil {
		return fmt.Errorf("inode %d: %w", ino, err)
	}
	id, err := f.stripes.AddProfile(p)
	if err != nil {
		return err
	}
	if ino == metadata.RootIno {
		if err := f.stripes.SetDefaultProfile(id); err != nil {
			return err
		}
		id = 0
	}
	err = walk(ctx, f.meta.Update, ino, func(tx *metadata.Tx, n metadata.Inode) {
		if n.Profile != uint32(id) {
			n.Profile = uint32(id)
			tx.PutInode(&n)
		}
	}, nil)
	if err != nil {
		return err
	}
	return f.meta.Commit()
}

// A ProfileUse sets the profile of a path against how its bytes are stored now.
type ProfileUse struct {
	Profile *placement.Profile
	Stored  []Stored // by the name of the code
}

// Stored counts the bytes of files that one code protects.
type Stored struct {
	Code  string `json:"code"`
	Bytes int64  `json:"bytes"`
}

// ProfileOf returns the profile of a file or directory, and the bytes in or
// under it. A file with several names counts once; clones count once each.
func (f *FS) ProfileOf(ctx context.Context, ino uint64) (ProfileUse, error) {
	n, err := f.GetAttr(ino)
	if err != nil {
		return ProfileUse{}, fmt.Errorf("inode %d: %w", ino, err)
	}
	use := ProfileUse{Profile: f.stripes.Profile(stripe.ProfileID(n.Profile)), Stored: []Stored{}}
	if use.Profile == nil {
		return use, fmt.Errorf("inode %d names the unknown profile %d", ino, n.Profile)
	}
	bySegment, err := f.bytesBySegment(ctx, ino)
	if err != nil {
		return use, err
	}
	byCode := map[string]int64{}
	err = f.stripes.Segments(0, func(s stripe.Segment) bool {
		if p := f.stripes.Profile(s.Profile); p != nil && bySegment[s.ID] > 0 {
			byCode[p.Code().StoredAs()] += bySegment[s.ID]
		}
		return true
	})
	for _, code := range slices.Sorted(maps.Keys(byCode)) {
		use.Stored = append(use.Stored, Stored{Code: code, Bytes: byCode[code]})
	}
	return use, err
}

func (f *FS) bytesBySegment(ctx context.Context, top uint64) (map[stripe.SegmentID]int64, error) {
	type cursor struct {
		ino  uint64
		from int64
	}
	var pending []cursor
	counted := map[uint64]bool{}
	bytes := map[stripe.SegmentID]int64{}
	collect := func(_ *metadata.Tx, n metadata.Inode) {
		if n.Mapped == 0 || counted[n.Ino] {
			return
		}
		if n.Links > 1 {
			counted[n.Ino] = true
		}
		pending = append(pending, cursor{ino: n.Ino})
	}
	countStep := func(tx *metadata.Tx) error {
		for budget := stepRecords; budget > 0 && len(pending) > 0; budget-- {
			c, finished := &pending[len(pending)-1], true
			f.stripes.Extents(tx, c.ino, c.from, func(e stripe.Extent) bool {
				end := e.FileOffset + e.Length
				bytes[e.Segment] += end - max(e.FileOffset, c.from)
				c.from = end
				budget--
				finished = budget > 0
				return finished
			})
			if finished {
				pending = pending[:len(pending)-1]
			}
		}
		return nil
	}
	return bytes, walk(ctx, f.meta.View, top, collect, func() (err error) {
		for len(pending) > 0 && err == nil {
			if err = ctx.Err(); err == nil {
				err = f.meta.Read(countStep)
			}
		}
		return err
	})
}
