package rebuild

import (
	"errors"

	"github.com/ecfs/ecfs/array"
)

// protectedDisks returns a refusal for each member that was left out of the array
// because it is write-protected, or nil. With -o ro such a disk would be read, so
// an array goes on without it only where that costs nothing but redundancy.
func protectedDisks(a *array.Array) error {
	var refusals []error
	for _, ignored := range a.Ignored() {
		if errors.Is(ignored.Err, array.ErrReadOnly) {
			refusals = append(refusals, ignored.Err)
		}
	}
	return errors.Join(refusals...)
}

// blameProtection adds the write-protected disks, if any, to why an array did not open.
func blameProtection(a *array.Array, err error) error {
	if refusal := protectedDisks(a); refusal != nil && !errors.Is(err, array.ErrReadOnly) {
		return errors.Join(refusal, err)
	}
	return err
}
