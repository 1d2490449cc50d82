package fs

import "github.com/ecfs/ecfs/metadata"

// An AtimeMode says when reading a file updates its access time.
type AtimeMode int

// The modes, named as in mount(8).
const (
	Relatime    AtimeMode = iota // if the file changed since, or a day has passed
	Noatime                      // never
	Strictatime                  // always
)

type atimePolicy struct {
	mode            AtimeMode
	skipDirectories bool
}

// SetAtimeMode replaces Options.Atime and Options.NoDirAtime.
func (f *FS) SetAtimeMode(mode AtimeMode, noDirAtime bool) {
	if f.volume.ReadOnly() {
		mode = Noatime
	}
	f.atime.Store(&atimePolicy{mode, noDirAtime})
}

func (f *FS) atimeIsDue(n *metadata.Inode) bool {
	const day = 24 * 60 * 60
	if mode := f.atime.Load().mode; mode != Relatime {
		return mode == Strictatime
	}
	return !n.Atime.After(n.Mtime) || !n.Atime.After(n.Ctime) || n.Atime.Sec <= now().Sec-day
}

// touchAtime ignores failure, since a stopped array must still be readable.
func (f *FS) touchAtime(ino uint64) {
	_ = f.meta.Update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		if n, err := tx.Inode(ino); err == nil {
			n.Atime = now()
			tx.PutInode(&n)
		}
		return nil
	})
}
