package array

import (
	"errors"

	"github.com/ecfs/ecfs/array/internal/label"
)

// LabelDamage is one bad copy of a label.
type LabelDamage struct {
	Disk     DiskID
	Path     string
	Copy     int // 0 to 3
	Err      error
	Repaired bool
}

// CheckLabels reads every copy on the online disks and returns the damaged
// ones. What an interrupted Publish leaves behind is not damage.
func (a *Array) CheckLabels(repair bool) (damage []LabelDamage, err error) {
	if repair && a.readOnly {
		return nil, ErrReadOnly
	}
	err = a.exclusively(func() error {
		if repair {
			a.forgetBehind()
		}
		if damage = a.findLabelDamage(); !repair || len(damage) == 0 {
			return nil
		}
		for _, bad := range damage {
			if errors.Is(bad.Err, label.ErrDamaged) {
				a.CountChecksumError(bad.Disk)
			}
		}
		if err := a.republish(); err != nil {
			return err
		}
		left := a.findLabelDamage()
		for i := range damage {
			bad := &damage[i]
			bad.Repaired = a.Online(bad.Disk)
			for _, still := range left {
				bad.Repaired = bad.Repaired && (still.Disk != bad.Disk || still.Copy != bad.Copy)
			}
		}
		return nil
	})
	return damage, err
}

// forgetBehind withdraws the warning that asks for a scrub.
func (a *Array) forgetBehind() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, d := range a.members() {
		d.behind = false
	}
}

func (a *Array) findLabelDamage() []LabelDamage {
	var all []LabelDamage
	disks := a.members()
	for _, found := range inParallel(len(disks), func(i int) []LabelDamage { return a.labelDamageOn(disks[i]) }) {
		all = append(all, found...)
	}
	return all
}

func (a *Array) labelDamageOn(d *disk) []LabelDamage {
	q := d.serving()
	if q == nil || !a.labelled {
		return nil
	}
	copies := label.Read(d.pending.skipping(q.read), min(d.size, q.info.Size))
	if d.serving() != q {
		return nil
	}
	var damage []LabelDamage
	for i, c := range copies {
		if c.Label != nil && c.Label.Disk != d.uuid {
			damage = append(damage, LabelDamage{Disk: d.id, Path: q.info.Path, Copy: i, Err: ErrOtherArray})
		} else if copies.Damaged(i) {
			damage = append(damage, LabelDamage{Disk: d.id, Path: q.info.Path, Copy: i, Err: c.Err})
		}
	}
	if copies.Newest() != nil {
		d.expendable = copies.Expendable()
	}
	return damage
}
