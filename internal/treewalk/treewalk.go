// Package treewalk keeps the place of a walk over a directory tree. A large tree
// cannot be read under one hold of the metadata's lock, so a walk takes many
// transactions, and the tree may change between them.
package treewalk

import (
	"slices"

	"github.com/ecfs/ecfs/metadata"
)

// A Directory is one that a walk lists.
type Directory struct {
	Ino  uint64
	Path string // for the caller's use
}

// A Cursor is the directories that a walk has yet to finish. The zero value has none.
// It enters no directory by itself, so the caller must guard against loops.
type Cursor struct {
	stack []listing // the last is read next
}

type listing struct {
	Directory
	after uint64 // the cookie of the last entry read
	ended bool
}

// Enter has a directory listed next, before the rest of the current one.
func (c *Cursor) Enter(dir Directory) { c.stack = append(c.stack, listing{Directory: dir}) }

// EnterLater has a directory listed after the one that Next last read.
func (c *Cursor) EnterLater(dir Directory) {
	c.stack = slices.Insert(c.stack, len(c.stack)-1, listing{Directory: dir})
}

// More reports whether a directory is left to read.
func (c *Cursor) More() bool {
	for len(c.stack) > 0 && c.stack[len(c.stack)-1].ended {
		c.stack = c.stack[:len(c.stack)-1]
	}
	return len(c.stack) > 0
}

// Next appends up to limit valid entries of one directory to entries.
// More must just have returned true.
func (c *Cursor) Next(tx *metadata.Tx, limit int, entries []metadata.Entry) (Directory, []metadata.Entry) {
	at := &c.stack[len(c.stack)-1]
	after := at.after // the cursor moves last, in case the transaction is restarted
	tx.Entries(at.Ino, after, func(e metadata.Entry, err error) bool {
		// The cookie of an invalid record cannot be trusted. To go on from it could
		// skip a valid entry, or repeat the walk for ever.
		if err != nil {
			return true
		}
		entries = append(entries, e)
		after, limit = e.Cookie, limit-1
		return limit > 0
	})
	at.after, at.ended = after, limit > 0
	return at.Directory, entries
}
