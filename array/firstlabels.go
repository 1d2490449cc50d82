package array

import "errors"

// requireAllNewDisks fails once a disk of a new array has failed before the
// first labels are complete. It erases the others, so that no array is born
// degraded and none is left half made.
func (a *Array) requireAllNewDisks() error {
	if a.labelled {
		return nil
	}
	var failures []error
	for _, d := range a.Disks() {
		if d.State == Failed {
			failures = append(failures, &DiskError{d.Path, ErrDiskGone, "cannot be labelled: " + d.Cause, "check it, or use another"})
		}
	}
	if failures == nil {
		return nil
	}
	for _, d := range a.members() {
		if q := d.serving(); q != nil {
			if err := q.unmark(); err != nil {
				a.log.Warn("a disk keeps the labels of an array that was not made", "path", q.info.Path, "error", err)
			}
		}
	}
	return errors.Join(failures...)
}
