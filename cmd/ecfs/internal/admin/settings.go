package admin

import (
	"context"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/rebuild"
)

// ChangeSettings changes the settings given, and returns them all.
var ChangeSettings = control.Method[SettingsChange, Settings, none]{Name: "set"}

// Settings are an array's settings, and its name.
type Settings struct {
	rebuild.Settings
	Name string `json:"name"`
}

// SettingsChange holds new values of rebuild.Settings; nil keeps the present one.
type SettingsChange struct {
	GraceSeconds      *int64 `json:"grace_seconds"`
	RateLimit         *int64 `json:"rate_limit"`
	FusionBudget      *int64 `json:"fusion_budget"`
	DefragmentSeconds *int64 `json:"defragment_seconds"`
}

func (a Array) handleSettings(mux control.Mux) {
	Rename.Handle(mux, a.rename)
	ChangeSettings.Handle(mux, func(_ context.Context, change SettingsChange, _ plain) (Settings, error) {
		settings := Settings{a.Volume.Settings(), a.Volume.Array.Name()}
		if change == (SettingsChange{}) {
			return settings, nil
		}
		if err := a.requireWritableMount(); err != nil {
			return settings, err
		}
		for setting, value := range map[*int64]*int64{
			&settings.GraceSeconds:      change.GraceSeconds,
			&settings.RateLimit:         change.RateLimit,
			&settings.FusionBudget:      change.FusionBudget,
			&settings.DefragmentSeconds: change.DefragmentSeconds,
		} {
			if value != nil {
				*setting = *value
			}
		}
		return settings, a.Volume.SetSettings(settings.Settings)
	})
}
