// Package tree reads, checks and mends the namespace from its records alone,
// for the work that runs beneath the filesystem.
package tree

import (
	"bytes"
	"context"
	"errors"
	"path"
	"syscall"

	"github.com/ecfs/ecfs/internal/treewalk"
	"github.com/ecfs/ecfs/metadata"
)

// Records read under one hold of the store's lock.
const step = 512

// ErrStop ends a Walk early, and without error.
var ErrStop = errors.New("stop the walk")

// A Name is an entry and the directory that holds it.
type Name struct {
	metadata.Entry
	Dir     uint64
	DirPath string // from the top of the walk, which is "/"
}

// Path returns the entry's path from the top of the walk.
func (n Name) Path() string { return path.Join(n.DirPath, n.Name) }

// Walk visits every valid name beneath a directory, with no lock held.
func Walk(ctx context.Context, store *metadata.Store, top uint64, visit func(Name) error) error {
	var cursor treewalk.Cursor
	cursor.Enter(treewalk.Directory{Ino: top, Path: "/"})
	// The inodes may be damaged, so their parents cannot be trusted to rule out a loop.
	seen := map[uint64]bool{top: true}
	err := visitAll(ctx, store, &cursor, func(n Name) error {
		if n.Type == syscall.S_IFDIR && !seen[n.Ino] {
			seen[n.Ino] = true
			cursor.EnterLater(treewalk.Directory{Ino: n.Ino, Path: n.Path()})
		}
		return visit(n)
	})
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}

// visitAll visits the valid entries that a cursor has left, with no lock held.
func visitAll(ctx context.Context, store *metadata.Store, cursor *treewalk.Cursor, visit func(Name) error) error {
	var dir treewalk.Directory
	var entries []metadata.Entry
	for cursor.More() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := store.Read(func(tx *metadata.Tx) error {
			dir, entries = cursor.Next(tx, step, entries[:0])
			return nil
		}); err != nil {
			return err
		}
		for _, e := range entries {
			if err := visit(Name{e, dir.Ino, dir.Path}); err != nil {
				return err
			}
		}
	}
	return nil
}

// Paths returns one path for each of the inodes that has any.
func Paths(ctx context.Context, store *metadata.Store, inodes map[uint64]bool) (map[uint64]string, error) {
	paths := map[uint64]string{}
	if len(inodes) == 0 {
		return paths, nil
	}
	return paths, Walk(ctx, store, metadata.RootIno, func(n Name) error {
		if inodes[n.Ino] && paths[n.Ino] == "" {
			paths[n.Ino] = n.Path()
		}
		if len(paths) == len(inodes) {
			return ErrStop
		}
		return nil
	})
}

// Scan visits copies of the records under a prefix, with no lock held.
func Scan(ctx context.Context, store *metadata.Store, prefix []byte, visit func(key, value []byte) error) error {
	type record struct{ key, value []byte }
	for from := prefix; ; {
		if err := ctx.Err(); err != nil {
			return err
		}
		var records []record
		if err := store.Read(func(tx *metadata.Tx) error {
			records = records[:0]
			tx.Scan(from, prefix, func(key, value []byte) bool {
				records = append(records, record{bytes.Clone(key), bytes.Clone(value)})
				return len(records) < step
			})
			return nil
		}); err != nil {
			return err
		}
		for _, r := range records {
			if err := visit(r.key, r.value); err != nil {
				return err
			}
		}
		if len(records) < step {
			return nil
		}
		from = append(records[step-1].key, 0)
	}
}

// DirectoryPath returns a directory's path, or "" for any other inode.
func DirectoryPath(store *metadata.Store, ino uint64) string {
	const deepest = 256
	below := ""
	for range deepest {
		var inode metadata.Inode
		err := store.Read(func(tx *metadata.Tx) (err error) {
			inode, err = tx.Inode(ino)
			return err
		})
		if err != nil || !inode.IsDir() {
			break
		}
		if ino == metadata.RootIno {
			return path.Join("/", below)
		}
		var parent treewalk.Cursor
		parent.Enter(treewalk.Directory{Ino: inode.Parent})
		if err := visitAll(context.Background(), store, &parent, func(e Name) error {
			if e.Ino != ino {
				return nil
			}
			below = path.Join(e.Name, below)
			return ErrStop
		}); !errors.Is(err, ErrStop) {
			break // it was moved or deleted meanwhile
		}
		ino = inode.Parent
	}
	return ""
}
