package fs

import (
	"bytes"
	"fmt"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

// Each operation is the first after a mount, so it is restarted at nearly every page.
func TestColdOperationsReadNoPageUnderTheLock(t *testing.T) {
	const files = 1500
	x, o := newFixture(t), rebuild.Options{IndexDir: t.TempDir()}
	x.reopen(o)
	name := func(i int) string { return fmt.Sprintf("%0100d", i) }
	inos := make([]uint64, files)
	for i := range inos {
		n, err := x.Create(root, name(i), NewFile{Mode: syscall.S_IFREG | 0o644})
		must(t, err)
		must(t, x.Write(n.Ino, 0, []byte(name(i)), WriteOptions{}))
		inos[i] = n.Ino
	}
	holds := func(ino uint64, want string) error {
		c, err := x.Read(ino, 0, 1000, ReadOptions{Direct: true})
		defer c.Release()
		if got := bytes.Join(c.Slices, nil); err == nil && string(got) != want {
			err = fmt.Errorf("it holds %q", got)
		}
		return err
	}
	for _, c := range []struct {
		what string
		run  func() error
	}{
		{"list", func() error {
			var listed []uint64
			for after, before := uint64(metadata.FirstCookie-1), -1; len(listed) > before; {
				before = len(listed)
				must(t, x.ReadDirPlus(root, after, func(e metadata.Entry, n metadata.Inode) bool {
					listed, after = append(listed, n.Ino), e.Cookie
					return true
				}))
			}
			if fmt.Sprint(listed) != fmt.Sprint(inos) {
				return fmt.Errorf("%d entries, or in the wrong order", len(listed))
			}
			return nil
		}},
		{"read", func() error { return holds(inos[700], name(700)) }},
		{"overwrite", func() error { return x.Write(inos[600], 0, []byte(name(1)), WriteOptions{}) }},
		{"read again", func() error { return holds(inos[600], name(1)) }},
		{"truncate", func() error { _, err := x.SetAttr(inos[500], Change{Fields: SetSize}); return err }},
		{"create", func() error { _, err := x.Create(root, "0 new", NewFile{Mode: syscall.S_IFREG}); return err }},
		{"link", func() error { _, err := x.Link(inos[400], root, "0 link"); return err }},
		{"unlink", func() error { return x.Unlink(root, name(900)) }},
		{"replace", func() error { return x.Rename(root, name(300), root, name(1200), 0) }},
	} {
		x.reopen(o)
		before := x.meta.Stats()
		if err := c.run(); err != nil {
			t.Fatalf("%s: %v", c.what, err)
		}
		if now := x.meta.Stats(); now.PageReads == before.PageReads || now.LockedPageReads != before.LockedPageReads {
			t.Errorf("%s read %d pages, %d of them under the lock", c.what, now.PageReads-before.PageReads, now.LockedPageReads-before.LockedPageReads)
		}
	}
	report, err := x.volume.Check(t.Context(), false, nil)
	if must(t, err); report.Found > 0 {
		t.Fatalf("%+v", report.Problems)
	}
}
