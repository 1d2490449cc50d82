// Package tree reads, checks and mends the namespace from its records alone,
// for the work that runs beneath the filesystem.
package tree

import (
	"bytes"
	"context"
	"errors"
	"path"
	"syscall"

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
	type directory struct {
		ino  uint64
		path string
	}
	pending, seen := []directory{{top, "/"}}, map[uint64]bool{top: true}
	for len(pending) > 0 {
		dir := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		err := list(ctx, store, dir.ino, func(e metadata.Entry) error {
			name := Name{e, dir.ino, dir.path}
			if e.Type == syscall.S_IFDIR && !seen[e.Ino] {
				seen[e.Ino] = true
				pending = append(pending, directory{e.Ino, name.Path()})
			}
			return visit(name)
		})
		if errors.Is(err, ErrStop) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

// list visits a directory's valid entries, with no lock held.
func list(ctx context.Context, store *metadata.Store, dir uint64, visit func(metadata.Entry) error) error {
	for after, seen := uint64(0), step; seen == step; {
		if err := ctx.Err(); err != nil {
			return err
		}
		var entries []metadata.Entry
		before := after
		seen = 0
		if err := store.View(func(tx *metadata.Tx) error {
			tx.Entries(dir, after, func(e metadata.Entry, err error) bool {
				if err == nil {
					entries = append(entries, e)
				}
				after, seen = max(after, e.Cookie), seen+1
				return seen < step
			})
			return nil
		}); err != nil {
			return err
		}
		for _, e := range entries {
			if err := visit(e); err != nil {
				return err
			}
		}
		if after == before {
			break // only malformed keys could bring the same step round again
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
		if err := store.View(func(tx *metadata.Tx) error {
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
		err := store.View(func(tx *metadata.Tx) (err error) {
			inode, err = tx.Inode(ino)
			return err
		})
		if err != nil || !inode.IsDir() {
			break
		}
		if ino == metadata.RootIno {
			return path.Join("/", below)
		}
		if err := list(context.Background(), store, inode.Parent, func(e metadata.Entry) error {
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
