package main

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/goreleaser/nfpm/v2/files"
)

const unitDir = "/usr/lib/systemd/system"

// contents lists what a package installs. All of it lies under /usr.
func (r release) contents() (files.Contents, error) {
	date := r.date()
	file := func(from, to string, mode fs.FileMode) *files.Content {
		return &files.Content{Source: from, Destination: to, FileInfo: &files.ContentFileInfo{Mode: mode, MTime: date}}
	}
	link := func(target, at string) *files.Content {
		return &files.Content{Source: target, Destination: at, Type: files.TypeSymlink}
	}
	own := func(name string) string { return filepath.Join(string(r.source), name) }
	contents := files.Contents{
		file(r.binary, "/usr/bin/ecfs", 0o755),
		link("../bin/ecfs", "/usr/sbin/mount.ecfs"),
		link("../bin/ecfs", "/usr/sbin/mount.fuse.ecfs"),
		link("../bin/ecfs", "/usr/sbin/umount.fuse.ecfs"),
		link("../bin/ecfs", "/usr/sbin/fsck.ecfs"),
		link("ecfs-fsck.8.gz", "/usr/share/man/man8/fsck.ecfs.8.gz"),
		file(own("tools/package/files/ecfs-scrub.service"), unitDir+"/ecfs-scrub.service", 0o644),
		file(own("tools/package/files/ecfs-scrub.timer"), unitDir+"/ecfs-scrub.timer", 0o644),
		link("../ecfs-scrub.timer", unitDir+"/timers.target.wants/ecfs-scrub.timer"),
		file(own("tools/package/files/ecfs-trim.service"), unitDir+"/ecfs-trim.service", 0o644),
		file(own("tools/package/files/ecfs-trim.timer"), unitDir+"/ecfs-trim.timer", 0o644),
		link("../ecfs-trim.timer", unitDir+"/timers.target.wants/ecfs-trim.timer"),
		file(own("tools/package/files/alerts.yml"), "/usr/share/doc/ecfs/examples/alerts.yml", 0o644),
		file(own("README.md"), "/usr/share/doc/ecfs/README.md", 0o644),
	}
	for _, tree := range [][2]string{{r.shared, "/usr/share"}, {own("docs"), "/usr/share/doc/ecfs/docs"}} {
		err := fs.WalkDir(os.DirFS(tree[0]), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				contents = append(contents, file(filepath.Join(tree[0], name), path.Join(tree[1], name), 0o644))
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return contents, nil
}
