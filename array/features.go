package array

import "github.com/ecfs/ecfs/internal/feature"

// Features returns the additions to the format that the labels list.
func (a *Array) Features() feature.Set {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.features
}

// Enable lists features in the labels for good. Once it has returned, a build
// that lacks one of them refuses the array, so their records may be written.
func (a *Array) Enable(features feature.Set) error {
	if a.Features().Has(features) {
		return nil
	}
	return a.inTurn(func() error {
		a.enabling = features
		defer func() { a.enabling = 0 }()
		if err := a.republish(); err != nil {
			return err
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		a.features |= features
		return nil
	})
}
