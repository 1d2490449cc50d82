package smart

import (
	"context"
	"encoding/json"
	"fmt"
)

// Recovery says whether a drive limits how long it retries a bad sector. ATA
// calls that limit SCT Error Recovery Control.
type Recovery uint8

// The states of the limit.
const (
	NoConcern        Recovery = iota // it is set, or nothing suggests long retries
	LimitOff                         // the drive has one, and it is disabled
	LimitUnsupported                 // a hard disk that has none
)

// ProbeRecovery asks a drive for its limit, unless the drive is spun down.
func ProbeRecovery(ctx context.Context, drive string) (Recovery, error) {
	output, err := ask(ctx, drive, "--info", "--capabilities", "--log=scterc")
	if err != nil {
		return NoConcern, err
	}
	return parseRecovery(output)
}

type recoveryReport struct {
	report
	Device struct {
		Protocol string `json:"protocol"`
	} `json:"device"`
	RotationRate *int `json:"rotation_rate"` // old hard disks give none
	Capabilities struct {
		Supported bool `json:"error_recovery_control_supported"`
	} `json:"ata_sct_capabilities"`
	Limits *struct {
		Read, Write *struct {
			Enabled bool `json:"enabled"`
		}
	} `json:"ata_sct_erc"`
}

func parseRecovery(output []byte) (Recovery, error) {
	var r recoveryReport
	if err := json.Unmarshal(output, &r); err != nil {
		return NoConcern, fmt.Errorf("smartctl's report is not understood: %w", err)
	}
	spins := r.RotationRate == nil || *r.RotationRate > 0
	switch exit, limits := r.Smartctl.ExitStatus, r.Limits; {
	case exit == exitAsleep:
		return NoConcern, ErrAsleep
	case exit&(exitUsage|exitNoDevice) != 0:
		return NoConcern, fmt.Errorf("smartctl exited with status %d", exit)
	case limits != nil && (limits.Read != nil && !limits.Read.Enabled || limits.Write != nil && !limits.Write.Enabled):
		return LimitOff, nil
	// Where the limit is supported but not shown, a USB bridge has refused the question.
	case limits == nil && r.Device.Protocol == "ATA" && spins && !r.Capabilities.Supported:
		return LimitUnsupported, nil
	}
	return NoConcern, nil
}
