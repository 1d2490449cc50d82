package fs

import (
	"context"

	"github.com/ecfs/ecfs/internal/treewalk"
	"github.com/ecfs/ecfs/metadata"
)

// walk visits a file or a tree, each directory before its entries, in bounded
// steps that run under transact. It passes over damaged entries. After each
// step it calls between, if there is one, with no lock held.
func walk(ctx context.Context, transact func(func(*metadata.Tx) error) error, top uint64,
	visit func(*metadata.Tx, metadata.Inode), between func() error,
) error {
	var cursor treewalk.Cursor // it descends at once, so memory follows depth and not size
	step := func(tx *metadata.Tx) error {
		var one [1]metadata.Entry
		for budget := stepRecords; budget > 0 && cursor.More(); budget-- {
			dir, entries := cursor.Next(tx, 1, one[:0])
			if len(entries) == 0 {
				continue
			}
			n, err := named(tx, entries[0])
			if err != nil {
				continue
			}
			visit(tx, n)
			// A directory has one parent, so only a loop through the top could recur.
			if n.IsDir() && n.Parent == dir.Ino && n.Ino != top {
				cursor.Enter(treewalk.Directory{Ino: n.Ino})
			}
		}
		return nil
	}
	err := transact(func(tx *metadata.Tx) error {
		n, err := inode(tx, top)
		if err != nil {
			return err
		}
		visit(tx, n)
		if n.IsDir() {
			cursor.Enter(treewalk.Directory{Ino: top})
		}
		return nil
	})
	for err == nil {
		if between != nil {
			if err := between(); err != nil {
				return err
			}
		}
		if !cursor.More() {
			break
		}
		if err = ctx.Err(); err == nil {
			err = transact(step)
		}
	}
	return err
}
