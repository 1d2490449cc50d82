package admin

import (
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild"
)

// The methods on the profiles of a mounted array.
var (
	SetProfile  = control.Method[ProfileChange, Profile, none]{Name: "profile-set"}
	ShowProfile = control.Method[Inode, ProfileUse, none]{Name: "profile-show"}
)

// Profile describes how data is stored.
type Profile struct {
	Code     string `json:"code"`
	Layout   string `json:"layout"`
	CellSize int    `json:"cell_size"`
	Survives int    `json:"survives"`
}

// ProfileChange gives a file or directory a profile. Without a code, what
// is left out stays as it is; with one, it takes that code's default.
type ProfileChange struct {
	Inode    Inode  `json:"inode"`
	Code     string `json:"code"`
	Layout   string `json:"layout"`
	CellSize int    `json:"cell_size"`
}

// ProfileUse is a path's profile, and how the bytes under it are stored now.
type ProfileUse struct {
	Profile
	Stored    []rebuild.Stored      `json:"stored"`
	Scattered rebuild.Scatter       `json:"scattered"`
	Fusion    *rebuild.FusionStatus `json:"fusion,omitempty"`
}

func describe(p *placement.Profile) Profile {
	return Profile{Code: p.Code().Name(), Layout: p.Layout(), CellSize: p.CellSize(), Survives: p.Code().Tolerance()}
}

func (a Array) handleProfiles(mux control.Mux) {
	SetProfile.Handle(mux, a.setProfile)
	ShowProfile.Handle(mux, a.showProfile)
}

func (a Array) setProfile(ctx context.Context, change ProfileChange, _ plain) (Profile, error) {
	if change.Code == "" {
		use, err := a.Files.ProfileOf(ctx, uint64(change.Inode))
		if err != nil {
			return Profile{}, err
		}
		change.Code = use.Profile.Code().Name()
		if change.Layout == "" {
			change.Layout = use.Profile.Layout()
		}
		if change.CellSize == 0 {
			change.CellSize = use.Profile.CellSize()
		}
	}
	profile, err := a.Volume.Array.Media().NewProfile(change.Code, change.Layout, change.CellSize)
	if err != nil {
		return Profile{}, err
	}
	staying := slices.DeleteFunc(a.Volume.Array.Disks(), func(disk array.DiskStatus) bool { return disk.Leaving })
	if code := profile.Code(); code.Disks() > len(staying) {
		return Profile{}, exit.Advise(fmt.Errorf("%s needs %d disks, and the array has %d", code.Name(), code.Disks(), len(staying)),
			"Add disks first, or choose a code such as "+placement.DefaultCode(len(staying))+".")
	}
	return describe(profile), a.Files.SetProfile(ctx, uint64(change.Inode), profile)
}

func (a Array) showProfile(ctx context.Context, inode Inode, _ plain) (ProfileUse, error) {
	use, err := a.Files.ProfileOf(ctx, uint64(inode))
	if err != nil {
		return ProfileUse{}, err
	}
	shown := ProfileUse{Profile: describe(use.Profile), Stored: []rebuild.Stored{}}
	for _, stored := range use.Stored {
		shown.Stored = append(shown.Stored, rebuild.Stored{Code: stored.Code, Bytes: stored.Bytes})
	}
	if use.Profile.Adapted() != nil {
		shown.Fusion = a.Volume.Status().Fusion
	}
	shown.Scattered, err = rebuild.MeasureScatter(ctx, a.Volume, uint64(inode))
	return shown, err
}
