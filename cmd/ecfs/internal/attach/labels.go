package attach

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/internal/shield"
)

// LabelCommand is the hidden command that calls AnswerSearch. A process cannot exit while
// one of its reads hangs, so a search of strange devices runs in one that nobody waits for.
const LabelCommand = "search-labels"

type search struct {
	Paths []control.Path
	Name  string // of the one array to locate; empty for all
	Wait  time.Duration
}

// Sighting is an array as its labels show it.
type Sighting struct {
	UUID, Name    string
	Labelled      time.Time
	Members       int
	Disks, Absent []control.Path
}

// Skipped is a device whose labels could not be read.
type Skipped struct {
	Path   control.Path
	Reason string
}

type findings struct {
	Arrays  []Sighting
	Skipped []Skipped
	Error   *exit.Report
}

// Scan lists the arrays on the disks named, or else on all block devices.
func Scan(ctx context.Context, paths []string) ([]Sighting, []Skipped, error) {
	found, err := search{Paths: retype[control.Path](paths)}.run(ctx)
	return found.Arrays, found.Skipped, err
}

// Locate finds the array with a UUID or name among the block devices, waiting up to wait for late ones.
func Locate(ctx context.Context, name string, wait time.Duration) (Sighting, error) {
	found, err := search{Name: name, Wait: wait}.run(ctx)
	if err != nil {
		return Sighting{}, err
	}
	return found.Arrays[0], nil
}

func (s search) run(ctx context.Context) (found findings, err error) {
	question, err := json.Marshal(s)
	if err != nil {
		return found, err
	}
	child := shield.Command(ctx, "/proc/self/exe", LabelCommand, string(question))
	answer, err := child.StdoutPipe()
	if err == nil {
		err = child.Start()
	}
	if err != nil {
		return found, err
	}
	defer context.AfterFunc(ctx, func() { _ = answer.Close() })()
	err = json.NewDecoder(answer).Decode(&found)
	go func() { _ = child.Wait() }()
	if err != nil {
		return found, cmp.Or(ctx.Err(), fmt.Errorf("the search for disks gave no answer: %w", err))
	}
	return found, found.Error.Err()
}

// AnswerSearch is the child's side of Scan and Locate.
func AnswerSearch(ctx context.Context, question string, answer io.Writer) error {
	var s search
	if err := json.Unmarshal([]byte(question), &s); err != nil {
		return err
	}
	var found findings
	var sightings []array.Sighting
	var skipped []array.Absent
	if s.Name == "" {
		sightings, skipped = array.Scan(array.ScanOptions{Paths: retype[string](s.Paths)})
	} else {
		sighting, err := array.Locate(ctx, s.Name, s.Wait, array.ScanOptions{})
		sightings, found.Error = []array.Sighting{sighting}, exit.ReportOf(err)
	}
	for _, a := range sightings {
		found.Arrays = append(found.Arrays, Sighting{
			UUID: a.UUID.String(), Name: a.Name, Labelled: a.Written, Members: a.Members,
			Disks: retype[control.Path](a.Paths), Absent: retype[control.Path](a.Absent),
		})
	}
	for _, device := range skipped {
		found.Skipped = append(found.Skipped, Skipped{control.Path(device.Path), device.Err.Error()})
	}
	return json.NewEncoder(answer).Encode(found)
}

func retype[To, From ~string](from []From) []To {
	to := make([]To, len(from))
	for i, s := range from {
		to[i] = To(s)
	}
	return to
}
