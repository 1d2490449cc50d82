package analyze

import (
	"fmt"
	"strings"

	"github.com/ecfs/ecfs/placement"
)

const (
	// From this many disks on, a third parity takes no more than a quarter of the space.
	thirdParityDisks = 12
	// A rival takes at most this much of the plain code's space.
	rivalSpaceMax = 1.1
	// A rival is mentioned if its rebuild takes at most this share of the plain code's
	// time, and is recommended at the smaller share.
	mentionShare   = 0.9
	recommendShare = 2.0 / 3
)

// plainCode names the Reed-Solomon code or mirror that every other must beat.
func plainCode(disks int) string {
	if disks >= thirdParityDisks {
		return fmt.Sprintf("rs:%d+3", min(disks, usefulDisksMax)-3)
	}
	return placement.DefaultCode(disks)
}

// rivals reports whether a code is as safe as the plain one, in about its space.
func (s Summary) rivals(plain Summary) bool {
	return s.Survives >= plain.Survives && s.Overhead <= plain.Overhead*rivalSpaceMax
}

// mayReplace leaves out narrower codes, whose saving a narrower Reed-Solomon has too,
// and UFP-LRC, which is for disks that are known to differ.
func (s Summary) mayReplace(plain Summary) bool {
	return s.rivals(plain) && s.Disks >= plain.Disks && !strings.HasPrefix(s.Code, "ufp:")
}

// readsLittle reports whether a code's rebuild saves enough bytes for it to be recommended.
func (s Summary) readsLittle(plain Summary) bool {
	return s.RebuildReads <= plain.RebuildReads*recommendShare
}

// rebuildShare compares rebuilds by time, or by bytes if the kind of disk is not known.
func (o Option) rebuildShare(plain Option) float64 {
	if plain.RebuildSeconds == 0 {
		return o.RebuildReads / plain.RebuildReads
	}
	return o.RebuildSeconds / plain.RebuildSeconds
}

// quickestRival returns the rival whose rebuild is shortest and within the share, or else plain.
func quickestRival(plain Option, options []Option, share float64, suits func(Option) bool) Option {
	best := plain
	for _, o := range options {
		if o.rivals(plain.Summary) && suits(o) && o.rebuildShare(plain) <= share && o.rebuildShare(plain) < best.rebuildShare(plain) {
			best = o
		}
	}
	return best
}

// recommend leaves the plain code only for one that saves much time in a rebuild, and
// loses none in the reads that go on meanwhile.
func recommend(plain Option, options []Option) Option {
	return quickestRival(plain, options, recommendShare, func(o Option) bool {
		return plain.RebuildSeconds > 0 && o.mayReplace(plain.Summary) && o.readsLittle(plain.Summary) && o.LostBlockSeconds <= plain.LostBlockSeconds
	})
}

func (c Comparison) reasonFor(chosen, plain Option) string {
	if chosen.Survives == 0 {
		return "One disk holds one copy: damage is detected, but cannot be repaired. Add a second disk."
	}
	var sentences []string
	say := func(format string, arguments ...any) {
		sentences = append(sentences, fmt.Sprintf(format, arguments...))
	}
	if chosen == plain {
		say("It survives %s and leaves %.0f%% usable, the most that a stripe of %d disks can.", losses(chosen.Survives), 100/chosen.Overhead, chosen.Disks)
		if chosen.Disks > 2 {
			say("It has one cell on each disk, so stripes are small and a rebuild reads long runs.")
		}
	} else {
		say("It survives %s, and on these disks a rebuild reads for %.0f%% less time than with %s.", losses(chosen.Survives), 100-100*chosen.rebuildShare(plain), plain.Code)
		say("It leaves %.0f%% usable, where that leaves %.0f%%.", 100/chosen.Overhead, 100/plain.Overhead)
	}
	switch {
	case c.Disks >= thirdParityDisks:
		say("With this many disks a third parity is cheap; without --code, ecfs uses %s.", placement.DefaultCode(c.Disks))
	case chosen.Survives == 1:
		say("From four disks on, two losses can be survived in half the space.")
	}
	quicker := quickestRival(plain, c.Options, mentionShare*chosen.rebuildShare(plain), func(Option) bool { return true })
	switch saving := 100 - 100*quicker.rebuildShare(chosen); {
	case quicker == plain:
	case c.Disk == nil:
		say("With %s a rebuild reads %.0f%% fewer bytes, and %.0f%% is usable.", quicker.Code, saving, 100/quicker.Overhead)
	default:
		say("If rebuild time matters most, %s reads for %.0f%% less time and leaves %.0f%% usable.", quicker.Code, saving, 100/quicker.Overhead)
		say("A block of the lost disk then takes %.1f times as long to read.", quicker.LostBlockSeconds/chosen.LostBlockSeconds)
	}
	if c.Disk == nil && c.Disks > 2 {
		say("For advice by time, name the disks or give --kind.")
	}
	return strings.Join(sentences, " ")
}
