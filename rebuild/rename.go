package rebuild

import "fmt"

// Rename gives the array another name, durably.
func Rename(v *Volume, name string) error {
	if err := v.stores.Writable(); err != nil {
		return err
	}
	before := v.Array.Name()
	if err := v.Array.Rename(name); err != nil {
		return err
	}
	if now := v.Array.Name(); now != before {
		v.events.emit(Event{Name: "array-renamed", Message: fmt.Sprintf("the array's name has changed from %q to %q", before, now)})
	}
	return nil
}
