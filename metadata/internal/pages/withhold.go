package pages

import (
	"bytes"
	"slices"
)

// A KeyRange is the keys from From up to To.
type KeyRange struct{ From, To []byte }

// withheld is the run of a stored page's entries that the backing was not given.
type withheld struct {
	at  int // where it belongs in the stored bytes
	run []byte
}

// Withhold keeps the entries of a range in memory, and out of every page that is
// stored. A tree that holds any cannot be reopened.
func (t *Tree) Withhold(keys KeyRange) { t.private = keys }

// Withholds reports whether the stored pages may lack some entry.
func (t *Tree) Withholds() bool {
	for n := t.locate(t.private.From); n != nil && bytes.Compare(n.first, t.private.To) < 0; n = n.next {
		if len(n.withheld.run) > 0 {
			return true
		}
	}
	return false
}

// appendPublic appends a page's entries but for those in private, which it returns.
func (p *page) appendPublic(run []byte, private KeyRange) ([]byte, withheld) {
	from, _ := p.search(private.From)
	to, _ := p.search(private.To)
	var kept withheld
	for i := range p.len() {
		if i >= from && i < to {
			kept.run = append(kept.run, p.at(i)...)
			continue
		}
		if run = append(run, p.at(i)...); i < from {
			kept.at += len(p.at(i))
		}
	}
	return run, kept
}

// restore makes a whole page of its stored bytes.
func (w withheld) restore(stored []byte) []byte { return slices.Insert(stored, w.at, w.run...) }
