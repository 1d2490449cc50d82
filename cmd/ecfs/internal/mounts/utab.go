package mounts

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Any user may take utab's lock, and must not hold up a mount with it.
const utabLockWait = time.Second

var utabEscapes = strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`)

// UpdateUtab makes libmount's table list the places where the mount's filesystem is mounted now.
//
// Given an absolute path that utab lacks, umount(8) asks statfs for the type. That says only
// "fuse", so it runs no helper and returns before the last commit. Only root may write the table.
func (m Mount) UpdateUtab() error {
	if os.Geteuid() != 0 {
		return nil
	}
	path := os.Getenv("LIBMOUNT_UTAB")
	if path == "" {
		path = "/run/mount/utab"
		_ = os.Mkdir(filepath.Dir(path), 0o755) // Taking the lock tells of any failure.
	}
	lock, err := lockUtab(path)
	if err != nil {
		return err
	}
	defer lock.Close()
	old, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	entries, err := m.Entries()
	if err != nil {
		return err
	}
	table, err := ReadTable()
	if err != nil {
		return err
	}
	if updated := m.reviseUtab(string(old), entries, table); updated != string(old) {
		return replaceFile(path, updated)
	}
	return nil
}

// reviseUtab returns the text of utab with one line of this mount's for each of the entries.
func (m Mount) reviseUtab(old string, entries []Entry, table Table) string {
	own := m.utabSource()
	var places, left []string
	for _, entry := range entries {
		places = append(places, utabTarget(entry.Dir))
	}
	for line := range strings.Lines(old) {
		if source, target := utabKeys(line); source == own && !slices.Contains(places, target) {
			left = append(left, target)
		}
	}
	occupied := map[string]bool{}
	var living []string
	for dir, mount := range table {
		if mount != nil {
			living = append(living, mount.utabSource())
		}
		occupied[utabTarget(dir)] = true
	}

	var revised strings.Builder
	// umount(8) removes the last line for a mount point, which should be the one that mount(8) wrote.
	for _, target := range places {
		fmt.Fprintf(&revised, "%s %s ROOT=/\n", own, target)
	}
	var others, replaced strings.Builder
	for line := range strings.Lines(old) {
		source, target := utabKeys(line)
		// A killed daemon leaves its line. So does mount(8), unless it was umount(8) that unmounted.
		ofDeadDaemon := strings.HasPrefix(source, "SRC="+SourcePrefix) && strings.Contains(source, "/") &&
			slices.Contains(places, target) && !slices.Contains(living, source)
		if source == own || ofDeadDaemon || slices.Contains(left, target) && !occupied[target] {
			replaced.WriteString(line)
		} else {
			others.WriteString(line)
		}
	}
	// Leave the order alone unless something changes, or two daemons would take turns to be first.
	if replaced.String() == revised.String() {
		return old
	}
	return revised.String() + others.String()
}

// utabSource differs from the mount's source. If it did not, mount(8) would
// take the line for its own, and would not record options such as _netdev.
func (m Mount) utabSource() string {
	return fmt.Sprintf("SRC=%s/%d:%d", utabEscapes.Replace(m.Source), unix.Major(m.Device), unix.Minor(m.Device))
}

func utabTarget(dir string) string { return "TARGET=" + utabEscapes.Replace(dir) }

// utabKeys returns two fields of a line, as they are written.
func utabKeys(line string) (source, target string) {
	for field := range strings.SplitSeq(strings.TrimSuffix(line, "\n"), " ") {
		if strings.HasPrefix(field, "SRC=") {
			source = field
		} else if strings.HasPrefix(field, "TARGET=") {
			target = field
		}
	}
	return source, target
}

// lockUtab takes the lock that libmount takes.
func lockUtab(path string) (*os.File, error) {
	lock, err := os.OpenFile(path+".lock", os.O_RDONLY|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(utabLockWait); ; time.Sleep(5 * time.Millisecond) {
		if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
			return lock, nil
		}
		if time.Now().After(deadline) {
			return nil, errors.Join(fmt.Errorf("cannot lock %s: %w", lock.Name(), err), lock.Close())
		}
	}
}

// replaceFile is safe for readers, which take no lock.
func replaceFile(path, content string) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = file.WriteString(content)
	if err = errors.Join(err, file.Chmod(0o644), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}
