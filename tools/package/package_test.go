package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
)

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, out)
	}
	return string(out)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The manual is the real one. The program is a stand-in, since a static build shares nothing with the tests' own.
func TestPackages(t *testing.T) {
	testenv.NeedPrograms(t, "dpkg-deb", "tar")
	root, err := findSource()
	must(t, err)
	dir := t.TempDir()
	r := release{source: root, version: "1.2.0-rc1", arch: "arm64", binary: filepath.Join(dir, "program"), shared: filepath.Join(dir, "share")}
	must(t, os.WriteFile(r.binary, []byte("#!/bin/sh\necho \"${0##*/}\"\n"), 0o600))
	output(t, "go", "run", "-tags=manual", "../../cmd/ecfs", "write-manual", r.shared)
	if page, _ := os.ReadFile(r.shared + "/man/man8/ecfs-mount.8"); !bytes.Contains(page, []byte("on_event=PROGRAM")) {
		t.Errorf("the page of mount lacks its options:\n%s", page)
	}
	must(t, compressPages(r.shared+"/man/man8"))
	written, err := r.writePackages(dir)
	must(t, err)

	if fields := output(t, "dpkg-deb", "--field", dir+"/ecfs_1.2.0-rc1_arm64.deb", "Version", "Architecture"); fields != "Version: 1.2.0~rc1\nArchitecture: arm64\n" {
		t.Errorf("the .deb says %q", fields)
	}
	output(t, "dpkg-deb", "--extract", written[1], dir+"/deb")
	output(t, "tar", "-C", dir, "-xf", written[0])
	for _, usr := range []string{dir + "/deb/usr", dir + "/ecfs_1.2.0-rc1_arm64"} {
		for _, program := range []string{"bin/ecfs", "sbin/mount.ecfs", "sbin/mount.fuse.ecfs", "sbin/umount.fuse.ecfs", "sbin/fsck.ecfs"} {
			if name := output(t, filepath.Join(usr, program)); name != filepath.Base(program)+"\n" {
				t.Errorf("%s runs as %q", program, name)
			}
		}
		for _, name := range []string{
			"share/man/man8/ecfs.8.gz", "share/man/man8/ecfs-disk-add.8.gz", "share/man/man8/mount.ecfs.8.gz", "share/man/man8/fsck.ecfs.8.gz",
			"share/bash-completion/completions/ecfs", "share/zsh/vendor-completions/_ecfs", "share/fish/vendor_completions.d/ecfs.fish",
			"lib/systemd/system/timers.target.wants/ecfs-trim.timer", "lib/systemd/system/ecfs-trim.service",
			"lib/systemd/system/timers.target.wants/ecfs-scrub.timer", "lib/systemd/system/ecfs-scrub.service", "share/doc/ecfs/docs/commands.md",
		} {
			if info, err := os.Stat(filepath.Join(usr, name)); err != nil || info.Size() == 0 {
				t.Errorf("%s is missing or empty: %v", name, err)
			}
		}
	}
	if rpm, _ := os.ReadFile(written[2]); !bytes.HasPrefix(rpm, []byte("\xed\xab\xee\xdb")) || !bytes.Contains(rpm, []byte("aarch64")) || !bytes.Contains(rpm, []byte("mount.ecfs")) {
		t.Error("the .rpm lacks its magic number, its architecture or the mount helper")
	}
}

func TestPackagingStaysOutOfTheProgram(t *testing.T) {
	imports := output(t, "go", "list", "-deps", "../../cmd/ecfs")
	for _, library := range []string{"nfpm", "md2man"} {
		if strings.Contains(imports, library) {
			t.Errorf("ecfs imports %s", library)
		}
	}
}

func TestBadArguments(t *testing.T) {
	if err := run(t.TempDir(), "1.0.0", []string{"vax"}); err == nil || !strings.Contains(err.Error(), "vax") {
		t.Errorf("got %v", err)
	}
	if err := run(t.TempDir(), "../1", nil); err == nil || !strings.Contains(err.Error(), "not a version") {
		t.Errorf("got %v", err)
	}
}

func TestAlertRules(t *testing.T) {
	testenv.NeedPrograms(t, "promtool")
	output(t, "promtool", "check", "rules", "files/alerts.yml")
	output(t, "promtool", "test", "rules", "testdata/alerts_test.yml")
}
