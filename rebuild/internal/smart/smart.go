// Package smart judges how likely a disk is to fail, from smartctl's report
// and from the errors that the array has seen.
package smart

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"github.com/ecfs/ecfs/internal/shield"
)

// A Level is one of the three degrees of risk. Riskier is greater.
type Level uint8

// The levels of risk.
const (
	VeryLow Level = iota
	Low
	High
)

// A Verdict is a level and its reason, which is empty for a sound disk.
type Verdict struct {
	Level  Level
	Reason string
}

// Worse returns the riskier verdict, and v if they are level.
func (v Verdict) Worse(other Verdict) Verdict {
	if other.Level > v.Level {
		return other
	}
	return v
}

// Reasons for which there is no verdict.
var (
	ErrNoProgram = errors.New("smartctl is not installed")
	ErrAsleep    = errors.New("the disk is asleep")
)

// Bits of smartctl's exit status, from smartctl(8).
const (
	exitUsage       = 1 << 0
	exitNoDevice    = 1 << 1
	exitFailing     = 1 << 3
	exitPrefail     = 1 << 4
	exitFailedOnce  = 1 << 5
	exitSelfTestLog = 1 << 7

	// Asked for with --nocheck. No real failure sets both low bits.
	exitAsleep = exitUsage | exitNoDevice
)

const (
	patience = 30 * time.Second
	// Drives ship with spare sectors, and a few remapped ones are common.
	manyRemapped = 50
)

// Program returns the path of smartctl, or ErrNoProgram.
func Program() (string, error) {
	// Services often run without the administrator's directories in PATH.
	for _, name := range []string{"smartctl", "/usr/sbin/smartctl"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", ErrNoProgram
}

// Probe judges a block device by the worst of the drives that it lies on. It
// wakes none that is spun down.
func Probe(ctx context.Context, device string) (Verdict, error) {
	var worst Verdict
	var unknown error
	for _, drive := range Drives(device) {
		output, err := ask(ctx, drive, "--health", "--attributes", "--log=error", "--log=selftest")
		var v Verdict
		if err == nil {
			v, err = Parse(output)
		}
		worst, unknown = worst.Worse(v), cmp.Or(unknown, err)
	}
	// A drive that gave no answer could not make it worse than that.
	if unknown != nil && worst.Level != High {
		return Verdict{}, unknown
	}
	return worst, nil
}

// ask runs smartctl, which stops at once if the drive is spun down.
func ask(ctx context.Context, drive string, questions ...string) ([]byte, error) {
	program, err := Program()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	args := slices.Concat([]string{"--json", "--nocheck=standby," + strconv.Itoa(exitAsleep)}, questions, []string{"--", drive})
	cmd := shield.Command(ctx, program, args...)
	cmd.WaitDelay = time.Second
	type answer struct {
		output []byte
		err    error
	}
	answered := make(chan answer, 1)
	go func() {
		output, err := cmd.Output()
		answered <- answer{output, err}
	}()
	// A process stuck on a silent disk outlives its kill, and must not hold up an unmount.
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("smartctl: %w", ctx.Err())
	case a := <-answered:
		if len(a.output) == 0 && a.err != nil {
			return nil, fmt.Errorf("smartctl: %w", a.err)
		}
		return a.output, nil
	}
}

type report struct {
	Smartctl struct {
		ExitStatus int `json:"exit_status"`
		Messages   []struct {
			String string `json:"string"`
		} `json:"messages"`
	} `json:"smartctl"`
	Status *struct {
		Passed bool `json:"passed"`
	} `json:"smart_status"`
	ATA struct {
		Table []attribute `json:"table"`
	} `json:"ata_smart_attributes"`
	NVMe         *nvmeLog `json:"nvme_smart_health_information_log"`
	GrownDefects uint64   `json:"scsi_grown_defect_list"`
	SCSIErrors   map[string]struct {
		Uncorrected uint64 `json:"total_uncorrected_errors"`
	} `json:"scsi_error_counter_log"`
}

type nvmeLog struct {
	CriticalWarning uint8   `json:"critical_warning"`
	Spare           int     `json:"available_spare"`
	SpareThreshold  int     `json:"available_spare_threshold"`
	PercentageUsed  int     `json:"percentage_used"`
	MediaErrors     float64 `json:"media_errors"` // 128 bits wide
}

// Parse judges the output of smartctl --json for an ATA, SAS or NVMe disk.
func Parse(output []byte) (Verdict, error) {
	var r report
	if err := json.Unmarshal(output, &r); err != nil {
		return Verdict{}, fmt.Errorf("smartctl's report is not understood: %w", err)
	}
	exit := r.Smartctl.ExitStatus
	if exit == exitAsleep {
		return Verdict{}, ErrAsleep
	}
	if exit&(exitUsage|exitNoDevice) != 0 || r.Status == nil && r.NVMe == nil && len(r.ATA.Table) == 0 {
		if len(r.Smartctl.Messages) > 0 {
			return Verdict{}, fmt.Errorf("smartctl: %s", r.Smartctl.Messages[0].String)
		}
		return Verdict{}, errors.New("the disk gives no SMART data")
	}
	var v Verdict
	raise := func(holds bool, level Level, reason string) {
		if holds {
			v = v.Worse(Verdict{level, reason})
		}
	}
	raise(exit&exitFailing != 0 || r.Status != nil && !r.Status.Passed, High, "SMART says that the disk is failing")
	raise(exit&exitPrefail != 0, High, "a pre-failure attribute is at its threshold")
	remapped := r.GrownDefects
	for _, a := range r.ATA.Table {
		switch n := a.count(); a.meaning() {
		case remappedSectors:
			remapped = n
		case pastErrors:
			raise(n > 0, Low, fmt.Sprintf("%d uncorrectable errors", n))
		case unreadableSectors:
			raise(n > 0, High, fmt.Sprintf("%d unreadable sectors", n))
		}
	}
	raise(remapped >= manyRemapped, High, fmt.Sprintf("%d remapped sectors", remapped))
	raise(remapped > 0, Low, fmt.Sprintf("%d remapped sectors", remapped))
	for _, operation := range []string{"read", "write", "verify"} {
		n := r.SCSIErrors[operation].Uncorrected
		raise(n > 0, Low, fmt.Sprintf("%d uncorrected %s errors", n, operation))
	}
	if log := r.NVMe; log != nil {
		raise(log.CriticalWarning != 0, High, fmt.Sprintf("critical warning %#02x", log.CriticalWarning))
		raise(log.Spare < log.SpareThreshold, High, "spare blocks are below their threshold")
		raise(log.PercentageUsed >= 100, High, "the rated endurance is used up")
		raise(log.PercentageUsed >= 90, Low, fmt.Sprintf("%d%% of the rated endurance is used", log.PercentageUsed))
		raise(log.MediaErrors > 0, Low, fmt.Sprintf("%.0f media errors", log.MediaErrors))
	}
	raise(exit&exitFailedOnce != 0, Low, "an attribute was once at its threshold")
	raise(exit&exitSelfTestLog != 0, Low, "a self-test failed")
	return v, nil
}
