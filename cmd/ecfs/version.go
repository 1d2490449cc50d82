package main

import (
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/internal/feature"
)

// version is set by the linker in packaged builds.
var version string

func programVersion() string {
	if version != "" {
		return version
	}
	if build, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(build.Main.Version, "v") {
		return build.Main.Version[1:]
	}
	return "devel"
}

type versionReport struct {
	Version  string   `json:"version"`
	Formats  []int    `json:"formats"`
	Features []string `json:"features"`
	Go       string   `json:"go"`
	Platform string   `json:"platform"`
}

func newVersionCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Show the version, and the disk formats and features that it reads",
		Args:  operands(),
		RunE: func(*cobra.Command, []string) error {
			report := versionReport{
				Version: programVersion(), Formats: []int{array.FormatVersion}, Features: feature.All.Names(),
				Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH,
			}
			return console.Report(out, report, func(w io.Writer) {
				fmt.Fprintf(w, "ecfs %s (%s, %s)\nreads and writes disk format %d\n", report.Version, report.Go, report.Platform, array.FormatVersion)
				fmt.Fprintf(w, "with the features %s\n", strings.Join(report.Features, ", "))
			})
		},
	}
}
