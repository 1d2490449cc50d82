package tree

import (
	"context"
	"math"

	"github.com/ecfs/ecfs/internal/filedata"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// Delete removes every name of the regular files, and releases their bytes.
// What remains of each is an orphan, which the next mount finishes. No
// filesystem may be open on the store.
func Delete(ctx context.Context, store *metadata.Store, stripes *stripe.Store, files map[uint64]bool) error {
	// Names go first, so that a crash never leaves a named file full of holes.
	err := Walk(ctx, store, metadata.RootIno, func(n Name) error {
		if !files[n.Ino] {
			return nil
		}
		return store.Update(func(tx *metadata.Tx) error {
			tx.DeleteEntry(n.Dir, n.Entry)
			if inode, err := tx.Inode(n.Ino); err == nil && inode.Links > 0 {
				if inode.Links--; inode.Links == 0 {
					tx.PutOrphan(n.Ino)
				}
				tx.PutInode(&inode)
			}
			return nil
		})
	})
	for ino := range files {
		if err == nil {
			err = unmapAll(store, stripes, ino)
		}
	}
	return err
}

func unmapAll(store *metadata.Store, stripes *stripe.Store, ino uint64) error {
	const end = math.MaxInt64
	for next := int64(0); next != end; {
		if err := store.Update(func(tx *metadata.Tx) error {
			// A file whose inode is damaged or missing still has its extents removed.
			inode, err := tx.Inode(ino)
			inode.Ino = ino
			next = filedata.Unmap(stripes, tx, &inode, next, end, step)
			if err == nil {
				tx.PutInode(&inode)
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}
