package feature

import "testing"

func TestEachFeatureHasANameOfItsOwn(t *testing.T) {
	var found Set
	for _, name := range names {
		f, known := Named(name)
		if !known || found.Has(f) {
			t.Errorf("%q names %b, after %b", name, f, found)
		}
		found |= f
	}
	if found != All {
		t.Errorf("the names cover %b of %b", found, All)
	}
	if _, known := Named("time travel"); known {
		t.Error("an unknown name is known")
	}
}
