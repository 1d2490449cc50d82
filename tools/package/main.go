// Command package builds ecfs as a tarball, a .deb and an .rpm for each architecture.
//
//	go run ./tools/package --out dist
package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

var architectures = []string{"amd64", "arm64"}

func main() {
	out := pflag.String("out", "dist", "the `DIR` to write to")
	version := pflag.String("version", "", "the `VERSION`, such as 1.2.0 (default: from Git)")
	archs := pflag.StringSlice("arch", architectures, "the architectures to build for")
	pflag.Parse()
	err := fmt.Errorf("unexpected operand %q", pflag.Arg(0))
	if pflag.NArg() == 0 {
		err = run(*out, *version, *archs)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "package:", err)
		os.Exit(1)
	}
}

func run(out, version string, archs []string) error {
	for _, arch := range archs {
		if !slices.Contains(architectures, arch) {
			return fmt.Errorf("the architecture %q is none of %s", arch, strings.Join(architectures, ", "))
		}
	}
	source, err := findSource()
	if err != nil {
		return err
	}
	version = strings.TrimPrefix(cmp.Or(version, source.version()), "v")
	if !regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`).MatchString(version) {
		return fmt.Errorf("%q is not a version such as 1.2.0 or 1.2.0-rc1", version)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "ecfs-package-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	r := release{source: source, version: version, binary: filepath.Join(scratch, "ecfs"), shared: filepath.Join(scratch, "share")}
	if err := r.generateManual(); err != nil {
		return err
	}
	for _, r.arch = range archs {
		if err := r.compile(); err != nil {
			return err
		}
		written, err := r.writePackages(out)
		if err != nil {
			return err
		}
		fmt.Println(strings.Join(written, "\n"))
	}
	return nil
}
