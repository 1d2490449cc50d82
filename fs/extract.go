package fs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
)

// An ExtractProblem is about one file, named by its path in the array.
type ExtractProblem struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

// An ExtractReport tells what Extract did.
type ExtractReport struct {
	Files       int64 `json:"files"` // names of anything but a directory, copied whole
	Directories int64 `json:"directories"`
	Bytes       int64 `json:"bytes"`
	// Failed lists what was not copied, or not in full.
	Failed []ExtractProblem `json:"failed"`
	// Warnings lists attributes that were not kept, with the first file for each reason.
	Warnings []ExtractProblem `json:"warnings"`
}

// An extraction makes each file by one name under an open directory of its own
// choosing, follows no link there and replaces nothing. Names in the array
// cannot hold a slash or be "..". So it cannot leave its target.
type extraction struct {
	fs     *FS
	ctx    context.Context
	report ExtractReport
	top    int               // the target, open
	copies map[uint64]string // of directories and of files with several names, under top
	warned map[string]bool
	buffer []byte
}

// A place is where one file goes.
type place struct {
	dir      int    // open
	name     string // in dir
	relative string // to the target
	source   string // in the array
}

func (p place) child(dir int, name string) place {
	return place{dir: dir, name: name, relative: path.Join(p.relative, name), source: path.Join(p.source, name)}
}

// Extract copies the content of a directory, or one file, into dir on the host,
// with attributes, hard links and holes. It goes on past whatever it cannot read
// or make, and keeps the readable part of a damaged file as NAME.partial. It
// replaces nothing, and changes nothing on the array.
//
// An error means that it could not start, was cancelled, or filled the target.
func (f *FS) Extract(ctx context.Context, name, dir string) (ExtractReport, error) {
	x := extraction{
		fs: f, ctx: ctx, copies: map[uint64]string{}, warned: map[string]bool{},
		report: ExtractReport{Failed: []ExtractProblem{}, Warnings: []ExtractProblem{}},
	}
	ino, err := f.Resolve(name)
	if err != nil {
		return x.report, err
	}
	_, err = os.Lstat(dir)
	fresh := errors.Is(err, os.ErrNotExist)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return x.report, err
	}
	if x.top, err = unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err != nil {
		return x.report, pathError("open", dir, err)
	}
	defer unix.Close(x.top)
	at := place{dir: x.top, name: ".", source: path.Clean("/" + name)}
	n, invalid := x.load(ino)
	if invalid == nil && !n.IsDir() {
		at.name, at.relative = path.Base(at.source), path.Base(at.source)
		err = x.copyEntry(at, metadata.Entry{Ino: ino, Type: n.Type()})
		return x.report, err
	}
	x.copies[ino] = ""
	// A target that was there keeps its own attributes.
	if err = x.copyEntries(at, x.top, ino); err == nil && fresh && invalid == nil {
		x.restoreAttributes(at, &n)
	}
	return x.report, err
}

func (x *extraction) load(ino uint64) (n metadata.Inode, err error) {
	err = x.fs.meta.View(func(tx *metadata.Tx) error {
		n, err = tx.Inode(ino)
		return err
	})
	return n, err
}

// fail lists a file as not copied, and returns an error if no other could be.
func (x *extraction) fail(at place, err error) error {
	if stopped := x.ctx.Err(); stopped != nil {
		return stopped
	}
	x.report.Failed = append(x.report.Failed, ExtractProblem{Path: at.source, Reason: err.Error()})
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EROFS) {
		return fmt.Errorf("cannot write %q in the target: %w", at.relative, err)
	}
	return nil
}

func (x *extraction) warn(at place, what string, err error) {
	if err == nil {
		return
	}
	if reason := what + " not kept: " + err.Error(); !x.warned[reason] {
		x.warned[reason] = true
		x.report.Warnings = append(x.report.Warnings, ExtractProblem{Path: at.source, Reason: reason})
	}
}

// copyEntries goes by the listing, which is the order on the disks, and then by
// the names, to find entries whose listed record is invalid or gone.
func (x *extraction) copyEntries(at place, into int, dir uint64) error {
	for _, kind := range []metadata.Kind{metadata.KindListing, metadata.KindName} {
		for from := metadata.AppendFileKey(nil, dir, kind); from != nil; {
			var batch []salvagedEntry
			if err := x.fs.meta.View(func(tx *metadata.Tx) error {
				batch, from = salvageEntries(tx, from)
				return nil
			}); err != nil {
				return err
			}
			for _, e := range batch {
				var err error
				if e.invalid != nil {
					err = x.fail(at.withEntry(e.Name), e.invalid)
				} else {
					err = x.copyEntry(at.child(into, e.Name), e.Entry)
				}
				if err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// withEntry names, for the report alone, an entry that may be invalid.
func (p place) withEntry(name string) place {
	if metadata.ValidName(name) {
		return p.child(p.dir, name)
	}
	return p
}

func (x *extraction) copyEntry(at place, e metadata.Entry) error {
	if err := x.ctx.Err(); err != nil {
		return err
	}
	n, err := x.load(e.Ino)
	switch {
	case err != nil && e.Type == syscall.S_IFDIR:
		x.warn(at, "attributes", err)
		return x.copyDirectory(at, e.Ino, nil)
	case err != nil:
		return x.fail(at, fmt.Errorf("inode %d: %w", e.Ino, err))
	case n.IsDir():
		return x.copyDirectory(at, e.Ino, &n)
	}
	if first, ok := x.copies[n.Ino]; ok {
		err := unix.Linkat(x.top, first, at.dir, at.name, 0)
		if err == nil {
			x.report.Files++
			return nil
		} else if !errors.Is(err, syscall.EEXIST) {
			x.warn(at, "hard link", err)
		}
	}
	if err := x.makeFile(at, &n); errors.Is(err, syscall.EEXIST) {
		return x.fail(at, errors.New("the target already holds a file of this name, which was left as it is"))
	} else if err != nil {
		return x.fail(at, err)
	}
	x.restoreAttributes(at, &n)
	if n.Links > 1 {
		x.copies[n.Ino] = at.relative
	}
	x.report.Files++
	return nil
}

// copyDirectory is given no inode where that record is damaged.
func (x *extraction) copyDirectory(at place, ino uint64, n *metadata.Inode) error {
	if first, ok := x.copies[ino]; ok {
		return x.fail(at, fmt.Errorf("this directory has a second name, and was copied as %q", "./"+first))
	}
	x.copies[ino] = at.relative
	// It stays private until it is complete.
	made := unix.Mkdirat(at.dir, at.name, 0o700)
	if made != nil && !errors.Is(made, syscall.EEXIST) {
		return x.fail(at, made)
	}
	into, err := unix.Openat(at.dir, at.name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return x.fail(at, fmt.Errorf("the target holds something else of this name: %w", err))
	}
	defer unix.Close(into)
	if err := x.copyEntries(at, into, ino); err != nil {
		return err
	}
	if made == nil && n != nil {
		x.restoreAttributes(at, n)
	}
	x.report.Directories++
	return nil
}
