package summary

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// AnyDisk stands for the disk in a Group that takes segments wherever they lie.
const AnyDisk array.DiskID = math.MaxUint16

// A Group is the settled segments of one profile in which the same slots have
// missed writes, and the same slots lie on one disk.
type Group struct {
	Profile uint32
	Missing SlotSet
	Disk    array.DiskID
	OnDisk  SlotSet
}

// A SlotSet has a byte for each of its slots, in ascending order.
type SlotSet string

// With lists the slots that are in either set.
func (s SlotSet) With(other SlotSet) (slots []int) {
	for _, slot := range []byte(s + other) {
		slots = append(slots, int(slot))
	}
	slices.Sort(slots)
	return slices.Compact(slots)
}

// A Tally counts a group's segments. Only those of AnyDisk count live bytes too.
type Tally struct{ Segments, Live int64 }

// Tallies holds no group whose tally is zero.
type Tallies map[Group]Tally

// Add counts an entry so many times: -1 takes it out.
func (t Tallies) Add(e Entry, times int64) {
	if !e.Settled {
		return
	}
	missing := e.slotsWhere(func(s Slot) bool { return s.Missing })
	t.add(Group{e.Profile, missing, AnyDisk, ""}, Tally{times, times * e.Live})
	for i, slot := range e.Slots {
		if onDisk := e.slotsWhere(func(s Slot) bool { return s.Chunk.Disk == slot.Chunk.Disk }); int(onDisk[0]) == i {
			t.add(Group{e.Profile, missing, slot.Chunk.Disk, onDisk}, Tally{Segments: times})
		}
	}
}

func (t Tallies) add(g Group, more Tally) {
	if sum := t[g].plus(more); sum == (Tally{}) {
		delete(t, g)
	} else {
		t[g] = sum
	}
}

func (t Tally) plus(more Tally) Tally { return Tally{t.Segments + more.Segments, t.Live + more.Live} }

func (e Entry) slotsWhere(chosen func(Slot) bool) SlotSet {
	slots := make([]byte, 0, 8)
	for i, slot := range e.Slots {
		if chosen(slot) {
			slots = append(slots, byte(i))
		}
	}
	return SlotSet(slots)
}

const groupKeyHeader = 2 + 4 + 2 + 1

func (g Group) key() []byte {
	key := binary.BigEndian.AppendUint32(prefix(kindTally), g.Profile)
	key = binary.BigEndian.AppendUint16(key, uint16(g.Disk))
	return append(append(key, byte(len(g.Missing))), g.Missing+g.OnDisk...)
}

func decodeTally(value []byte) Tally {
	if len(value) != 16 {
		return Tally{}
	}
	return Tally{int64(binary.LittleEndian.Uint64(value)), int64(binary.LittleEndian.Uint64(value[8:]))}
}

// ReadTallies returns the tallies as the store has them.
func ReadTallies(tx *metadata.Tx) (t Tallies, err error) {
	t = Tallies{}
	tx.Scan(nil, prefix(kindTally), func(key, value []byte) bool {
		tally := decodeTally(value)
		if len(key) < groupKeyHeader || len(key) < groupKeyHeader+int(key[groupKeyHeader-1]) || tally.Segments <= 0 {
			err = fmt.Errorf("%w: its record %x is invalid", ErrWrong, key)
			return false
		}
		slots, missing := SlotSet(key[groupKeyHeader:]), key[groupKeyHeader-1]
		t[Group{binary.BigEndian.Uint32(key[2:]), slots[:missing], array.DiskID(binary.BigEndian.Uint16(key[6:])), slots[missing:]}] = tally
		return true
	})
	return t, err
}

// addTo adds these tallies to the store's.
func (t Tallies) addTo(tx *metadata.Tx) error {
	for g, more := range t {
		value, _ := tx.Get(g.key())
		switch sum := decodeTally(value).plus(more); {
		case sum == Tally{}:
			tx.Delete(g.key())
		case sum.Segments <= 0 || sum.Live < 0:
			return fmt.Errorf("%w: it would count %d segments of profile %d, with %d live bytes", ErrWrong, sum.Segments, g.Profile, sum.Live)
		default:
			tx.Put(g.key(), binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(sum.Segments)), uint64(sum.Live)))
		}
	}
	return nil
}
