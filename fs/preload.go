package fs

import "github.com/ecfs/ecfs/metadata"

// After an update's first change, a page that is not cached is read with every other
// operation waiting. These look up beforehand what the changes will touch.

// preloadNewEntry is for addEntry.
func preloadNewEntry(tx *metadata.Tx, dir *metadata.Inode) {
	tx.PreloadListing(dir.Ino, dir.NextCookie)
}

// preloadDropLink is for dropLink.
func (f *FS) preloadDropLink(tx *metadata.Tx, n *metadata.Inode) {
	if !tx.Restartable() || n.Links > 1 && !n.IsDir() {
		return
	}
	_, _ = tx.InodeCounters()
	tx.Orphans(n.Ino, func(uint64) bool { return false })
	if n.IsRegular() {
		f.stripes.PreloadUnmap(tx, n.Ino, stepRecords)
	}
}

func (f *FS) preloadRename(tx *metadata.Tx, r *renaming) {
	tx.PreloadListing(r.from.Ino, r.source.entry.Cookie)
	if !r.replaces {
		preloadNewEntry(tx, r.to)
		return
	}
	if tx.PreloadListing(r.to.Ino, r.target.entry.Cookie); !r.exchange {
		f.preloadDropLink(tx, &r.target.inode)
	}
}
