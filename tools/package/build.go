package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// source is the module's root directory.
type source string

func findSource() (source, error) {
	output, err := exec.Command("go", "env", "GOMOD").Output()
	module := strings.TrimSpace(string(output))
	if err != nil || filepath.Base(module) != "go.mod" {
		return "", errors.New("run this inside the ecfs source tree, with go on the path")
	}
	return source(filepath.Dir(module)), nil
}

// git returns a command's output, or nothing outside a repository.
func (s source) git(args ...string) string {
	output, _ := exec.Command("git", append([]string{"-C", string(s)}, args...)...).Output()
	return strings.TrimSpace(string(output))
}

// version is the commit's tag. Other commits sort by age, below every release.
func (s source) version() string {
	if tag := s.git("describe", "--tags", "--exact-match", "--match", "v[0-9]*"); tag != "" {
		return tag
	}
	if commit := s.git("rev-parse", "--short", "HEAD"); commit != "" {
		return "0.0.0-" + s.git("rev-list", "--count", "HEAD") + ".g" + commit
	}
	return "0.0.0"
}

// date stamps every file, so that one commit always gives the same packages.
func (s source) date() time.Time {
	seconds, err := strconv.ParseInt(cmp.Or(os.Getenv("SOURCE_DATE_EPOCH"), s.git("log", "-1", "--format=%ct")), 10, 64)
	if err != nil {
		return time.Now()
	}
	return time.Unix(seconds, 0)
}

// release is what goes into the packages of one architecture.
type release struct {
	source
	version, arch string
	binary        string
	shared        string // a directory laid out as /usr/share
}

func (r release) compile() error {
	return r.runGo(r.arch, "build", "-trimpath", r.linkerFlags(), "-o", r.binary, "./cmd/ecfs")
}

func (r release) linkerFlags() string { return "-ldflags=-s -w -X main.version=" + r.version }

// generateManual has the program itself write its man pages and completions.
func (r release) generateManual() error {
	err := r.runGo(runtime.GOARCH, "run", "-trimpath", r.linkerFlags(), "-tags=manual", "./cmd/ecfs", "write-manual", r.shared)
	if err != nil {
		return err
	}
	return compressPages(filepath.Join(r.shared, "man/man8"))
}

func compressPages(dir string) error {
	pages, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range pages {
		page := filepath.Join(dir, entry.Name())
		content, err := os.ReadFile(page)
		if err != nil {
			return err
		}
		var compressed bytes.Buffer
		writer := gzip.NewWriter(&compressed)
		_, err = writer.Write(content)
		if err := errors.Join(err, writer.Close(), os.WriteFile(page+".gz", compressed.Bytes(), 0o644), os.Remove(page)); err != nil {
			return err
		}
	}
	return nil
}

func (r release) runGo(arch string, args ...string) error {
	command := exec.Command("go", args...)
	command.Dir, command.Stderr = string(r.source), os.Stderr
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch, fmt.Sprint("SOURCE_DATE_EPOCH=", r.date().Unix()))
	if err := command.Run(); err != nil {
		return fmt.Errorf("go %s for %s: %w", args[0], arch, err)
	}
	return nil
}
