package array

import "github.com/ecfs/ecfs/array/internal/label"

// Rename gives the array another name, which may be empty. After an error or a
// power cut it has either name. The newest label decides, so a disk that is
// absent now cannot bring the old one back.
func (a *Array) Rename(name string) error {
	name, err := cleanText("an array's name", name, label.MaxName)
	if err != nil {
		return err
	}
	set := func(name string) {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.name = name
	}
	return a.inTurn(func() error {
		before := a.name
		set(name)
		err := a.republish()
		if err != nil {
			set(before)
		}
		return err
	})
}
