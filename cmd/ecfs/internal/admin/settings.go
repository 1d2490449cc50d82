package admin

import (
	"context"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/rebuild"
)

// ChangeSettings changes the settings given, and returns them all.
var ChangeSettings = control.Method[SettingsChange, rebuild.Settings, none]{Name: "set"}

// SettingsChange holds new values of rebuild.Settings; nil keeps the present one.
type SettingsChange struct {
	GraceSeconds *int64 `json:"grace_seconds"`
	RateLimit    *int64 `json:"rate_limit"`
	FusionBudget *int64 `json:"fusion_budget"`
}

func (a Array) handleSettings(mux control.Mux) {
	ChangeSettings.Handle(mux, func(_ context.Context, change SettingsChange, _ plain) (rebuild.Settings, error) {
		settings := a.Volume.Settings()
		if change == (SettingsChange{}) {
			return settings, nil
		}
		if err := a.requireWritableMount(); err != nil {
			return settings, err
		}
		for setting, value := range map[*int64]*int64{
			&settings.GraceSeconds: change.GraceSeconds,
			&settings.RateLimit:    change.RateLimit,
			&settings.FusionBudget: change.FusionBudget,
		} {
			if value != nil {
				*setting = *value
			}
		}
		return settings, a.Volume.SetSettings(settings)
	})
}
