package fs

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

func TestLimitsGiveTheErrnoOfExt4(t *testing.T) {
	x := newFixture(t)
	ino, dir := x.file(root, "f"), x.dir(root, "d")
	long := strings.Repeat("n", 256)
	create := func(name string, file NewFile) error { return errOf(x.Create(root, name, file)) }
	wantErr(t, "long name", create(long, NewFile{Mode: syscall.S_IFREG}), syscall.ENAMETOOLONG)
	wantErr(t, "long lookup", errOf(x.Lookup(root, long)), syscall.ENAMETOOLONG)
	wantErr(t, "long new name", x.Rename(root, "f", root, long, 0), syscall.ENAMETOOLONG)
	wantErr(t, "slash", create("a/b", NewFile{Mode: syscall.S_IFREG}), syscall.EINVAL)
	wantErr(t, "no type", create("a", NewFile{}), syscall.EINVAL)
	wantErr(t, "long target", create("a", NewFile{Mode: syscall.S_IFLNK, Target: strings.Repeat(long, 16)}), syscall.ENAMETOOLONG)
	wantErr(t, "whiteout", x.Rename(root, "f", root, "g", unix.RENAME_WHITEOUT), syscall.EINVAL)
	wantErr(t, "linked directory", errOf(x.Link(dir, root, "a")), syscall.EPERM)

	x.write(ino, metadata.MaxFileSize-1, []byte{1})
	wantErr(t, "write", x.Write(ino, metadata.MaxFileSize, []byte{1}, WriteOptions{}), syscall.EFBIG)
	wantErr(t, "truncate", errOf(x.SetAttr(ino, Change{Fields: SetSize, Size: metadata.MaxFileSize + 1})), syscall.EFBIG)
	wantErr(t, "clone", errOf(x.Clone(ino, 0, x.file(root, "g"), metadata.MaxFileSize, 1)), syscall.EFBIG)
	wantErr(t, "preallocate", x.Fallocate(ino, 0, 0, 1<<40), syscall.ENOSPC)
	wantErr(t, "collapse", x.Fallocate(ino, unix.FALLOC_FL_COLLAPSE_RANGE, 0, 4096), syscall.EOPNOTSUPP)

	set := func(name string, size int, flags uint32) error {
		return x.SetXattr(ino, name, make([]byte, size), XattrOptions{Flags: flags})
	}
	must(t, set("user.a", 64<<10, unix.XATTR_CREATE))
	wantErr(t, "large value", set("user.a", 64<<10+1, 0), syscall.E2BIG)
	wantErr(t, "create", set("user.a", 0, unix.XATTR_CREATE), syscall.EEXIST)
	wantErr(t, "replace", set("user.b", 0, unix.XATTR_REPLACE), syscall.ENODATA)
	wantErr(t, "namespace", set("other.a", 0, 0), syscall.EOPNOTSUPP)
	wantErr(t, "short buffer", errOf(x.GetXattr(ino, "user.a", make([]byte, 10))), syscall.ERANGE)
	var err error
	for i := 0; err == nil && i < 300; i++ {
		err = set(fmt.Sprintf("user.%0250d", i), 0, 0)
	}
	wantErr(t, "too many names", err, syscall.ENOSPC)
	must(t, errOf(x.ListXattr(ino, true, make([]byte, 64<<10))))

	x.tamper(func(tx *metadata.Tx) {
		n, _ := tx.Inode(ino)
		n.Links = metadata.MaxLinks
		tx.PutInode(&n)
	})
	wantErr(t, "too many links", errOf(x.Link(ino, root, "a")), syscall.EMLINK)
}

func (x *fixture) requireChangesFail(ino uint64, want error) {
	x.t.Helper()
	for name, err := range map[string]error{
		"create":   errOf(x.Create(root, "new", NewFile{Mode: syscall.S_IFREG})),
		"link":     errOf(x.Link(ino, root, "new")),
		"write":    x.Write(ino, 0, []byte("new"), WriteOptions{}),
		"truncate": errOf(x.SetAttr(ino, Change{Fields: SetSize})),
		"setxattr": x.SetXattr(ino, "user.a", nil, XattrOptions{}),
		"rename":   x.Rename(root, "f", root, "new", 0),
		"unlink":   x.Unlink(root, "f"),
	} {
		wantErr(x.t, name, err, want)
	}
	c, err := x.Read(ino, 0, 10, ReadOptions{})
	if must(x.t, err); string(c.Slices[0]) != "old" {
		x.t.Fatalf("read %q", c.Slices)
	}
	c.Release()
}

func TestReadOnlyAndStoppedVolumesRefuseChangesAndStillRead(t *testing.T) {
	x := newFixture(t)
	ino := x.file(root, "f")
	x.write(ino, 0, []byte("old"))
	x.reopen(rebuild.Options{ReadOnly: true})
	x.requireChangesFail(ino, syscall.EROFS)
	must(t, x.Sync())

	x.reopen(rebuild.Options{})
	x.meta.Stop(fmt.Errorf("a disk said: %w", syscall.ENOENT))
	x.requireChangesFail(ino, syscall.EIO)
	wantErr(t, "sync", x.Sync(), syscall.EIO)
}

func TestAFullArrayDeletesAndGivesTheSpaceBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newFixtureOfSize(t, 32<<20)
		data := randomBytes(1, pieceSize)
		fill := func(ino uint64) (size int64) {
			for ; ; size += pieceSize {
				if err := x.Write(ino, size, data, WriteOptions{}); err != nil {
					wantErr(t, "write", err, syscall.ENOSPC)
					return size
				}
			}
		}
		a, b := x.file(root, "a"), x.file(root, "b")
		first := fill(a)
		if size := x.attr(a).Size; size != first || first == 0 {
			t.Fatalf("the size is %d after %d bytes were taken", size, first)
		}
		must(t, errors.Join(x.Sync(), x.Rename(root, "a", root, "trash", 0),
			errOf(x.SetAttr(a, Change{Fields: SetSize, Size: first - 1})), x.Unlink(root, "trash")))
		if second := fill(b); second < first*9/10 {
			t.Fatalf("%d bytes fit at first, and %d after they were deleted", first, second)
		}
	})
}

func TestInvalidRecordsGiveEIOAndSpareTheirNeighbours(t *testing.T) {
	x := newFixture(t)
	inode, link, attribute := x.file(root, "inode"), x.make(root, "link", syscall.S_IFLNK), x.file(root, "attribute")
	gone, looped := x.file(root, "gone"), x.dir(root, "looped")
	x.file(root, "name")
	x.dir(root, "fine")
	x.write(attribute, 0, randomBytes(1, 10_000))
	x.tamper(func(tx *metadata.Tx) {
		junk := []byte{0xee}
		tx.Put(metadata.AppendFileKey(nil, inode, metadata.KindInode), junk)
		tx.Put(metadata.AppendFileKey(nil, link, metadata.KindTarget), junk)
		tx.Put(append(metadata.AppendFileKey(nil, attribute, metadata.KindXattr), "user.a"...), junk)
		tx.Put(append(metadata.AppendFileKey(nil, root, metadata.KindName), "name"...), junk)
		tx.Put(append(metadata.AppendFileKey(nil, looped, metadata.KindListing), 0, 0, 0, 0, 0, 0, 0, 3), junk)
		tx.Put([]byte{byte(metadata.TableOrphans), 1}, junk)
		tx.Put(append(metadata.AppendFileKey(nil, attribute, metadata.KindExtent), 0, 0, 0, 0, 0, 0, 0, 0), junk)
		tx.PutOrphan(inode)
		tx.DeleteInode(gone)
		n, _ := tx.Inode(looped)
		n.Parent = looped
		tx.PutInode(&n)
	})
	x.reopen(rebuild.Options{})
	for name, err := range map[string]error{
		"inode":     errOf(x.Lookup(root, "inode")),
		"gone":      errOf(x.Lookup(root, "gone")),
		"name":      errOf(x.Lookup(root, "name")),
		"over name": errOf(x.Create(root, "name", NewFile{Mode: syscall.S_IFREG})),
		"link":      errOf(x.Readlink(link)),
		"attribute": errOf(x.GetXattr(attribute, "user.a", nil)),
		"extent":    errOf(x.Read(attribute, 4096, 4096, ReadOptions{})),
		"listing":   x.ReadDir(looped, 2, func(metadata.Entry) bool { return true }),
		"loop":      x.Rename(root, "fine", looped, "fine", 0),
	} {
		wantErr(t, name, err, syscall.EIO)
	}
	listed := 0
	must(t, x.ReadDirPlus(root, 2, func(metadata.Entry, metadata.Inode) bool {
		listed++
		return true
	}))
	if must(t, x.Rmdir(root, "fine")); listed != 7 {
		t.Fatalf("%d of 7 names are listed", listed)
	}
}

func TestAFullArrayRefusesWhatWouldGrowItsMetadataWithoutEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newFixtureOfSize(t, 16<<20)
		image, data := x.file(root, "image"), randomBytes(1, 64<<10)
		var err error
		for size := int64(0); err == nil; size += int64(len(data)) {
			err = x.Write(image, size, data, WriteOptions{})
		}
		wantErr(t, "write", err, syscall.ENOSPC)
		const punch = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE
		holes := int64(0)
		for err = nil; err == nil && holes < 200_000; holes++ {
			err = x.Fallocate(image, punch, 2*holes+1, 1)
		}
		wantErr(t, fmt.Sprint("hole ", holes), err, syscall.ENOSPC)
		if holes < 100 {
			t.Errorf("only %d holes were punched", holes)
		}
		wantErr(t, "a longer name", x.Rename(root, "image", root, strings.Repeat("n", 255), 0), syscall.ENOSPC)
		must(t, errors.Join(x.Rename(root, "image", root, "trash", 0), x.Fallocate(image, punch, 0, 100), x.Sync()))
		x.crash()
		must(t, x.Unlink(root, "trash"))
		x.write(x.file(root, "new"), 0, data)
		must(t, x.Sync())
	})
}
