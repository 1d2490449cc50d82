package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

type scanReport struct {
	Arrays  []scannedArray `json:"arrays"`
	Skipped []skippedDisk  `json:"skipped"`
}

type scannedArray struct {
	UUID       string    `json:"uuid"`
	Name       string    `json:"name"`
	Labelled   time.Time `json:"labelled"`
	Members    int       `json:"members"`
	Disks      []string  `json:"disks"`
	Absent     []string  `json:"absent"`
	MountPoint string    `json:"mount_point,omitempty"`
}

type skippedDisk struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

func newScanCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "scan [DISK...]",
		Short: "List the arrays on this machine's block devices",
		Long: `Lists the arrays whose labels it finds on the block devices, or on the disks
named. It only reads, and gives up on a device that does not answer.`,
		RunE: func(command *cobra.Command, args []string) error {
			result, err := scan(command.Context(), args)
			if err != nil {
				return err
			}
			if !out.JSON {
				for _, skipped := range result.Skipped {
					out.Warn(skipped.Reason)
				}
			}
			return console.Report(out, result, result.write)
		},
	}
}

func newLabelSearchCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use: attach.LabelCommand, Hidden: true, Args: operands("SEARCH"),
		RunE: func(command *cobra.Command, args []string) error {
			return attach.AnswerSearch(command.Context(), args[0], out.Stdout)
		},
	}
}

func scan(ctx context.Context, paths []string) (scanReport, error) {
	result := scanReport{Arrays: []scannedArray{}, Skipped: []skippedDisk{}}
	table, err := mounts.ReadTable()
	if err != nil {
		return result, err
	}
	sightings, skipped, err := attach.Scan(ctx, paths)
	if err != nil {
		return result, err
	}
	for _, s := range sightings {
		found := scannedArray{
			UUID: s.UUID, Name: s.Name, Labelled: s.Labelled, Members: s.Members,
			Disks: validAll(s.Disks), Absent: validAll(s.Absent),
		}
		if mount := table.WithSource(mounts.SourcePrefix + found.UUID); mount != nil {
			found.MountPoint = text.Valid(mount.Dir)
		}
		result.Arrays = append(result.Arrays, found)
	}
	for _, disk := range skipped {
		result.Skipped = append(result.Skipped, skippedDisk{text.Valid(string(disk.Path)), disk.Reason})
	}
	return result, nil
}

func validAll(paths []control.Path) []string {
	valid := make([]string, len(paths))
	for i, path := range paths {
		valid[i] = text.Valid(string(path))
	}
	return valid
}

func (r scanReport) write(w io.Writer) {
	if len(r.Arrays) == 0 {
		fmt.Fprintln(w, "No array was found.")
	}
	for _, found := range r.Arrays {
		fmt.Fprintf(w, "%s: %d of %s\n", text.Safe(report.ArrayName(found.Name, found.UUID)), found.Members-len(found.Absent), text.Count(found.Members, "disk"))
		rows := [][]string{{"source:", mounts.SourcePrefix + found.UUID}, {"disks:", text.Shell(found.Disks...)}}
		if len(found.Absent) > 0 {
			rows = append(rows, []string{"absent:", strings.Join(found.Absent, " ")})
		}
		if found.MountPoint != "" {
			rows = append(rows, []string{"mounted:", found.MountPoint})
		}
		console.Table(w, "  ", rows)
	}
}
