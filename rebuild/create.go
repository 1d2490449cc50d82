package rebuild

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/stripe"
)

// CreateOptions describe a new array. Zero values are the defaults.
type CreateOptions struct {
	Name         string
	Code, Layout string
	Cell         int
	Force        bool // take disks that hold other data
	ChunkSize    int64
	UID, GID     uint32 // of the root directory
}

// Create makes an empty array of the devices, and closes them. If it refuses,
// it has written nothing. It fails unless every device ends up labelled.
func Create(devs []array.Device, o CreateOptions) (err error) {
	a, err := array.Create(devs, array.CreateOptions{Name: o.Name, Force: o.Force, ChunkSize: o.ChunkSize})
	if err != nil {
		return err
	}
	defer func() {
		if err == nil {
			err = requireLabels(a)
		} else if failed := failedDisks(a); failed != nil {
			err = failed // The cause, of which err is a consequence.
		}
		err = cmp.Or(err, a.Close())
	}()
	disks := len(a.Disks())
	p, err := a.Media().NewProfile(cmp.Or(strings.TrimSpace(o.Code), placement.DefaultCode(disks)), o.Layout, o.Cell)
	if err != nil {
		return err
	}
	if code := p.Code(); code.Disks() > disks {
		return fmt.Errorf("%s needs %d disks, and %d were given; give more, or choose a code such as %s",
			code.Name(), code.Disks(), disks, placement.DefaultCode(disks))
	}
	m, err := metadata.Format(a, metadata.Options{})
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			m.Stop(err)
		}
		closeErr := m.Close()
		err = cmp.Or(err, closeErr)
	}()
	s, err := stripe.Format(a, m, p, stripe.Options{})
	if err != nil {
		return err
	}
	err = m.Update(func(tx *metadata.Tx) error {
		metadata.NewRoot(tx, o.UID, o.GID)
		return nil
	})
	if err == nil {
		err = s.Start()
	}
	if err != nil {
		m.Stop(err)
	}
	return cmp.Or(err, s.Close())
}

const createAgain = "check it or use another, and create the array again, with --force if the other disks were labelled"

// requireLabels reads the labels back, since a disk may take writes and drop them.
func requireLabels(a *array.Array) error {
	damage, err := a.CheckLabels(false)
	if err = cmp.Or(failedDisks(a), err); err != nil || len(damage) == 0 {
		return err
	}
	cause := fmt.Sprintf("cannot be labelled: a label that was written to it does not read back (%v)", damage[0].Err)
	return &array.DiskError{Path: damage[0].Path, Kind: array.ErrNoLabel, Cause: cause, Next: createAgain}
}

func failedDisks(a *array.Array) error {
	var failures []error
	for _, d := range members.List(a.Disks()).Absent() {
		failures = append(failures, &array.DiskError{Path: d.Path, Kind: array.ErrDiskGone, Cause: "cannot be labelled: " + d.Cause, Next: createAgain})
	}
	return errors.Join(failures...)
}
