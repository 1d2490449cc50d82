package fs

import "github.com/ecfs/ecfs/metadata"

type salvagedEntry struct {
	metadata.Entry
	invalid error
}

// salvageEntries reads a bounded number of a directory's records of one kind,
// and returns the key to go on from, or nil. Each entry comes once: from its
// listed record if that is valid, and else from its named one.
func salvageEntries(tx *metadata.Tx, from []byte) (batch []salvagedEntry, next []byte) {
	seen := 0
	tx.Scan(from, from[:metadata.FileKeyLength], func(key, value []byte) bool {
		if seen++; seen > stepRecords {
			next = append(next, key...)
			return false
		}
		dir, kind, rest, _ := metadata.SplitFileKey(key)
		if kind == metadata.KindListing {
			if e, err := metadata.DecodeListing(rest, value); err == nil {
				batch = append(batch, salvagedEntry{Entry: e})
			}
			return true
		}
		e, err := metadata.DecodeName(string(rest), value)
		if err != nil {
			e.Name = string(rest)
		}
		if err != nil && !listsName(tx, dir, e.Name) || err == nil && !isListed(tx, dir, e) {
			batch = append(batch, salvagedEntry{Entry: e, invalid: err})
		}
		return true
	})
	return batch, next
}

func isListed(tx *metadata.Tx, dir uint64, e metadata.Entry) (listed bool) {
	tx.Entries(dir, e.Cookie-1, func(first metadata.Entry, _ error) bool {
		listed = first == e
		return false
	})
	return listed
}

// listsName searches the whole listing, as an invalid record holds no cookie.
func listsName(tx *metadata.Tx, dir uint64, name string) (listed bool) {
	tx.Entries(dir, 0, func(e metadata.Entry, err error) bool {
		listed = err == nil && e.Name == name
		return !listed
	})
	return listed
}
