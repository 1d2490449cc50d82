package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
	"github.com/goreleaser/nfpm/v2/files"
	"github.com/goreleaser/nfpm/v2/rpm"
)

const description = `erasure-coded FUSE filesystem
ecfs makes one POSIX filesystem of a machine's disks, and keeps every file
readable when some of them die.`

// writePackages writes each format into dir, and returns the paths.
func (r release) writePackages(dir string) (written []string, err error) {
	for _, format := range []struct {
		suffix string
		write  func(*nfpm.Info, io.Writer) error
	}{{".tar.gz", r.writeTarball}, {".deb", deb.Default.Package}, {".rpm", writeRPM}} {
		info, err := r.describe() // afresh, since the packagers change it
		if err != nil {
			return nil, err
		}
		path := filepath.Join(dir, r.name()+format.suffix)
		file, err := os.Create(path)
		if err != nil {
			return nil, err
		}
		if err := errors.Join(format.write(info, file), file.Close()); err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", path, err), os.Remove(path))
		}
		written = append(written, path)
	}
	return written, nil
}

func (r release) name() string { return "ecfs_" + r.version + "_" + r.arch }

func (r release) describe() (*nfpm.Info, error) {
	contents, err := r.contents()
	return nfpm.WithDefaults(&nfpm.Info{
		Name: "ecfs", Version: r.version, Arch: r.arch, Description: description, Maintainer: "The ecfs project",
		Section: "admin", Priority: "optional", MTime: r.date(), DisableGlobbing: true,
		Overridables: nfpm.Overridables{
			Contents:   contents,
			Recommends: []string{"fuse3"}, // Only users without root need it.
			Suggests:   []string{"smartmontools"},
		},
	}), err
}

func writeRPM(info *nfpm.Info, w io.Writer) error {
	for _, content := range info.Contents { // Only Debian's zsh looks in vendor-completions.
		content.Destination = strings.Replace(content.Destination, "/zsh/vendor-completions/", "/zsh/site-functions/", 1)
	}
	info.RPM.BuildHost = "localhost"
	return rpm.DefaultRPM.Package(info, w)
}

// writeTarball writes one directory that is laid out as /usr.
func (r release) writeTarball(info *nfpm.Info, w io.Writer) error {
	compressor := gzip.NewWriter(w)
	archive := tar.NewWriter(compressor)
	for _, content := range info.Contents {
		header := &tar.Header{Name: r.name() + strings.TrimPrefix(content.Destination, "/usr"), ModTime: info.MTime}
		var data []byte
		if content.Type == files.TypeSymlink {
			header.Typeflag, header.Linkname, header.Mode = tar.TypeSymlink, content.Source, 0o777
		} else {
			var err error
			if data, err = os.ReadFile(content.Source); err != nil {
				return err
			}
			header.Mode, header.Size = int64(content.FileInfo.Mode), int64(len(data))
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(data); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressor.Close())
}
