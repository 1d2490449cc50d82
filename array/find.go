package array

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/google/uuid"
)

// Find returns the member with the given ID, UUID, or present or last path. It
// refuses a path that several members have had.
func (a *Array) Find(idOrPath string) (DiskID, error) {
	word := strings.TrimSpace(idOrPath)
	number, notNumber := strconv.ParseUint(word, 10, 16)
	name, notUUID := uuid.Parse(word)
	for _, d := range a.Disks() {
		if notNumber == nil && d.ID == DiskID(number) || notUUID == nil && d.UUID == name {
			return d.ID, nil
		}
	}
	matches := a.AtPath(idOrPath)
	switch {
	case len(matches) == 0 || word == "":
		return 0, &DiskError{idOrPath, ErrNotMember, "is not in this array", "give an ID or a path that the status lists"}
	case len(matches) > 1:
		meanings := make([]string, len(matches))
		for i, d := range matches {
			meanings[i] = fmt.Sprintf("disk %d (%s)", d.ID, d.State)
		}
		return 0, &DiskError{idOrPath, ErrInvalid, "could mean " + strings.Join(meanings, " or "), "give its ID"}
	}
	return matches[0].ID, nil
}

// AtPath returns the members that have a path or last had it, however it is spelled.
func (a *Array) AtPath(path string) (matches []DiskStatus) {
	disks, paths := a.Disks(), []string{absolute(path)}
	for _, d := range disks {
		paths = append(paths, d.Path)
	}
	targets := gather(len(paths), closeWait, func(i int) string { return resolve(paths[i], OpenOptions{}).identity }, nil)
	for i, d := range disks {
		if d.Path == paths[0] || targets[0] != "" && targets[i+1] == targets[0] {
			matches = append(matches, d)
		}
	}
	return matches
}
