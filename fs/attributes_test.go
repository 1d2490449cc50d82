package fs

import (
	"bytes"
	"encoding/binary"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/metadata"
)

func TestAccessTimeFollowsItsMode(t *testing.T) {
	for mode, want := range map[AtimeMode][4]bool{
		Relatime: {true, false, true, true}, Noatime: {}, Strictatime: {true, true, true, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			x := newFixture(t)
			x.SetAtimeMode(mode, false)
			ino := x.file(root, "f")
			readMoves := func(after time.Duration) bool {
				time.Sleep(after)
				must(t, errOf(x.Read(ino, 1<<20, 1, ReadOptions{})))
				return x.attr(ino).Atime == now()
			}
			first, second := readMoves(time.Second), readMoves(time.Second)
			x.write(ino, 0, []byte{1})
			if got := [4]bool{first, second, readMoves(time.Second), readMoves(24 * time.Hour)}; got != want {
				t.Fatalf("mode %d: reads moved the time %v, want %v", mode, got, want)
			}
		})
	}
}

// makeACL takes pairs of a tag and its permissions.
func makeACL(pairs ...uint16) []byte {
	value := binary.LittleEndian.AppendUint32(nil, aclVersion)
	for i := 0; i < len(pairs); i += 2 {
		value = append(value, byte(pairs[i]), 0, byte(pairs[i+1]), 0, 42, 0, 0, 0)
	}
	return value
}

func (x *fixture) requireAccess(ino uint64, mode uint32, want []byte) {
	x.t.Helper()
	got := make([]byte, 100)
	length, _ := x.GetXattr(ino, accessACLName, got)
	if n := x.attr(ino); n.Mode&permissionBits != mode || !bytes.Equal(got[:length], want) {
		x.t.Fatalf("got mode %o and ACL %x, want %o and %x", n.Mode, got[:length], mode, want)
	}
}

func TestACLAndModeStayInStep(t *testing.T) {
	x := newFixture(t)
	ino := x.make(root, "f", syscall.S_IFREG|0o2644)
	extended := makeACL(tagOwner, 7, tagUser, 6, tagOwningGroup, 4, tagMask, 6, tagOther, 0)
	must(t, x.SetXattr(ino, accessACLName, extended, XattrOptions{}))
	x.requireAccess(ino, 0o2760, extended)
	must(t, errOf(x.SetAttr(ino, Change{Fields: SetMode, Mode: 0o2415})))
	x.requireAccess(ino, 0o2415, makeACL(tagOwner, 4, tagUser, 6, tagOwningGroup, 4, tagMask, 1, tagOther, 5))
	must(t, x.SetXattr(ino, accessACLName, makeACL(tagOwner, 6, tagOwningGroup, 5, tagOther, 1), XattrOptions{DropSetGID: true}))
	x.requireAccess(ino, 0o651, nil)

	wantErr(t, "a default on a file", x.SetXattr(ino, defaultACLName, extended, XattrOptions{}), syscall.EACCES)
	noMask := makeACL(tagOwner, 7, tagUser, 6, tagOwningGroup, 4, tagOther, 0)
	wantErr(t, "no mask", x.SetXattr(ino, accessACLName, noMask, XattrOptions{}), syscall.EINVAL)
}

func TestNewFilesInheritGroupAndACL(t *testing.T) {
	x := newFixture(t)
	must(t, errOf(x.SetAttr(root, Change{Fields: SetMode | SetGID, Mode: 0o2755, GID: 99})))
	inherited := makeACL(tagOwner, 7, tagOwningGroup, 5, tagGroup, 7, tagMask, 7, tagOther, 1)
	must(t, x.SetXattr(root, defaultACLName, inherited, XattrOptions{}))
	dir, err := x.Create(root, "d", NewFile{Mode: syscall.S_IFDIR | 0o777, Umask: 0o077})
	must(t, err)
	x.requireAccess(dir.Ino, 0o2771, inherited)
	file, err := x.Create(dir.Ino, "f", NewFile{Mode: syscall.S_IFREG | 0o646, Umask: 0o077})
	must(t, err)
	x.requireAccess(file.Ino, 0o640, makeACL(tagOwner, 6, tagOwningGroup, 5, tagGroup, 7, tagMask, 4, tagOther, 0))
	x.requireAccess(x.make(dir.Ino, "l", syscall.S_IFLNK), 0o777, nil)
	if file.GID != 99 {
		t.Fatalf("the group is %d", file.GID)
	}
}

func FuzzACL(f *testing.F) {
	f.Add(makeACL(tagOwner, 7, tagUser, 6, tagOwningGroup, 4, tagMask, 6, tagOther, 0), uint32(0o751))
	f.Add(makeACL(tagOwner, 7, tagOwningGroup, 4, tagOther, 0), uint32(0))
	f.Add(makeACL(tagOther, 7), uint32(0))
	f.Fuzz(func(t *testing.T, value []byte, mode uint32) {
		a, _ := parseACL(value)
		if a == nil {
			return
		}
		a.setMode(mode)
		if _, err := parseACL(a); err != nil || a.mode() != mode&0o777 {
			t.Fatalf("mode %o gave %o, %v", mode, a.mode(), err)
		}
	})
}

func TestTimesFarFromNowSurviveACrash(t *testing.T) {
	x := newFixture(t)
	ino := x.file(root, "f")
	change := Change{
		Fields: SetAtime | SetMtime,
		Atime:  metadata.Timestamp{Sec: -1 << 40, Nsec: 1}, Mtime: metadata.Timestamp{Sec: 1 << 40, Nsec: 999_999_999},
	}
	born := x.attr(ino).Btime
	must(t, errOf(x.SetAttr(ino, change)))
	must(t, x.Sync())
	x.crash()
	if n := x.attr(ino); n.Atime != change.Atime || n.Mtime != change.Mtime || n.Btime != born {
		t.Fatalf("got %+v", n)
	}
}
