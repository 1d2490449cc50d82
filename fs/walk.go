package fs

import (
	"context"

	"github.com/ecfs/ecfs/metadata"
)

// walk visits a file or a tree, each directory before its entries, in bounded
// steps that run under transact. It passes over damaged entries. After each
// step it calls between, if there is one, with no lock held.
func walk(ctx context.Context, transact func(func(*metadata.Tx) error) error, top uint64,
	visit func(*metadata.Tx, metadata.Inode), between func() error,
) error {
	type cursor struct{ dir, after uint64 }
	var open []cursor // one for each level, so memory follows depth and not size
	step := func(tx *metadata.Tx) error {
		for budget := stepRecords; budget > 0 && len(open) > 0; budget-- {
			at, found := &open[len(open)-1], false
			var next metadata.Entry
			tx.Entries(at.dir, at.after, func(e metadata.Entry, _ error) bool {
				next, found = e, e.Cookie > at.after
				return !found
			})
			if !found {
				open = open[:len(open)-1]
				continue
			}
			at.after = next.Cookie
			n, err := named(tx, next)
			if err != nil {
				continue
			}
			visit(tx, n)
			// A directory has one parent, so only a loop through the top could recur.
			if n.IsDir() && n.Parent == at.dir && n.Ino != top {
				open = append(open, cursor{dir: n.Ino})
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
			open = append(open, cursor{dir: top})
		}
		return nil
	})
	for err == nil {
		if between != nil {
			if err := between(); err != nil {
				return err
			}
		}
		if len(open) == 0 {
			break
		}
		if err = ctx.Err(); err == nil {
			err = transact(step)
		}
	}
	return err
}
