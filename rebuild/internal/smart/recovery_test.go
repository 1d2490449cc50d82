package smart

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

const hardDisk = `,"device":{"protocol":"ATA"},"rotation_rate":7200`

var recoveryReports = map[string]Recovery{
	hardDisk + `,"ata_sct_erc":{"read":{"enabled":true,"deciseconds":70},"write":{"enabled":true,"deciseconds":70}}`: NoConcern,
	hardDisk + `,"ata_sct_erc":{"read":{"enabled":false},"write":{"enabled":true,"deciseconds":70}}`:                 LimitOff,
	hardDisk + `,"ata_sct_erc":{"read":{"enabled":true,"deciseconds":70},"write":{"enabled":false}}`:                 LimitOff,
	hardDisk + `,"ata_sct_capabilities":{"error_recovery_control_supported":false}`:                                  LimitUnsupported,
	hardDisk + `,"ata_sct_capabilities":{"error_recovery_control_supported":true}`:                                   NoConcern,

	`,"device":{"protocol":"ATA"}`:                        LimitUnsupported,
	`,"device":{"protocol":"ATA"},"rotation_rate":0`:      NoConcern,
	`,"device":{"protocol":"SCSI"},"rotation_rate":10000`: NoConcern,
	`,"device":{"protocol":"NVMe"}`:                       NoConcern,
}

func TestRecoveryReports(t *testing.T) {
	for body, want := range recoveryReports {
		if got, err := parseRecovery(document(0, body)); err != nil || got != want {
			t.Errorf("%s: got %d, %v", body, got, err)
		}
	}
	if _, err := parseRecovery(document(exitNoDevice, hardDisk)); err == nil {
		t.Error("a drive that could not be opened was judged")
	}
}

func TestProbeRecoveryLeavesASleepingDriveAlone(t *testing.T) {
	dir := t.TempDir()
	script := `#!/bin/sh
case "$*" in *--nocheck=standby,3*) echo '{"smartctl":{"exit_status":3},"device":{"protocol":"ATA"}}'; exit 3;; esac
echo '{}'
`
	if err := os.WriteFile(filepath.Join(dir, "smartctl"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
	if _, err := ProbeRecovery(t.Context(), filepath.Join(dir, "disk")); !errors.Is(err, ErrAsleep) {
		t.Error(err)
	}
}

func FuzzParseRecovery(f *testing.F) {
	for body := range recoveryReports {
		f.Add(document(0, body))
	}
	f.Fuzz(func(t *testing.T, output []byte) {
		if got, err := parseRecovery(output); err != nil && got != NoConcern {
			t.Errorf("%d beside %v", got, err)
		}
	})
}
