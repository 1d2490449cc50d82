package rebuild

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

const watchRemovalEvery = time.Second

// A removalWatch ends a removal when the array comes to need the leaving disk.
type removalWatch struct {
	*stores.Stores
	leaving array.DiskID
	relied  members.List // the other disks that were in service at the last look
	changes uint64
}

func newRemovalWatch(st *stores.Stores, leaving array.DiskID) *removalWatch {
	return &removalWatch{Stores: st, leaving: leaving, changes: st.Array.Changes(), relied: st.Disks().Usable()}
}

// outdated reports whether the disks have changed since the last look.
func (w *removalWatch) outdated() bool { return w.Array.Changes() != w.changes }

// look says why the removal must end, if it must.
func (w *removalWatch) look(ctx context.Context) error {
	w.changes = w.Array.Changes()
	disks, relied := w.Disks(), w.relied
	w.relied = disks.Usable()
	d, _ := disks.Get(w.leaving)
	absent := disks.Absent()
	// To remove an absent disk is to rebuild it, which another loss makes more urgent.
	if absent.Has(d.ID) {
		return nil
	}
	if gone := absent.Where(func(other array.DiskStatus) bool { return relied.Has(other.ID) }); len(gone) > 0 {
		return fmt.Errorf("%s stays, since %s; see ecfs status, and remove it again once the array is healthy", members.Name(d), members.DescribeAbsent(gone))
	}
	// A disk may also have gone before a resumed job's first look, or been rebuilt around.
	if len(absent) > 0 || len(w.relied) < len(relied) {
		return requireRoomWithout(ctx, w.Stores, d)
	}
	return nil
}

// during runs work, and interrupts it if the removal must end. Work that is
// paused, or waits behind a rebuild, would not look for itself.
func (w *removalWatch) during(ctx context.Context, work func(context.Context) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	verdict, own := make(chan error), *w
	go func() {
		err := own.await(ctx)
		stop()
		verdict <- err
	}()
	err := work(ctx)
	stop()
	return cmp.Or(<-verdict, err)
}

// await returns why the removal must end, or nil once ctx has ended.
func (w *removalWatch) await(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(watchRemovalEvery):
		}
		if !w.outdated() {
			continue
		}
		if err := w.look(ctx); err != nil && ctx.Err() == nil {
			return err
		}
	}
}
