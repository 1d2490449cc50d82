package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

// warnOfTakenName warns of each array that has the name, but for the one with the given UUID.
// It looks where ecfs:NAME does, among the block devices, and likewise ignores letter case.
func warnOfTakenName(ctx context.Context, out *console.Console, name, uuid string) {
	if name = strings.TrimSpace(name); name == "" {
		return
	}
	sightings, _, err := attach.Scan(ctx, nil)
	if err != nil {
		out.Warn(fmt.Sprintf("cannot tell whether another array is named %q: %v", name, err))
	}
	for _, other := range sightings {
		if other.UUID != uuid && strings.EqualFold(other.Name, name) {
			out.Warn(fmt.Sprintf("array %s is also named %q, so %s%s may not tell them apart; rename one with ecfs set DIR name NEW-NAME",
				other.UUID, other.Name, mounts.SourcePrefix, name))
		}
	}
}
