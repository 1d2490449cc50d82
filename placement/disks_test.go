package placement

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func equalDisks(domains ...string) []Candidate {
	disks := make([]Candidate, len(domains))
	for i, domain := range domains {
		disks[i] = Candidate{ID: i, Free: 1000, Domain: domain}
	}
	return disks
}

func takeSet(disks []Candidate, want Choice, random *rand.Rand) []Candidate {
	chosen := ChooseDisks(disks, want, random)
	for _, c := range chosen {
		disks[c.ID].Free--
	}
	return chosen
}

func TestFitIsWhatChoosingAchieves(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		disks := equalDisks(make([]string, 1+random.IntN(9))...)
		free := make([]int64, len(disks))
		for i := range disks {
			free[i] = random.Int64N(1 << random.IntN(7))
			disks[i].Free = free[i]
		}
		width := 1 + random.IntN(len(disks)+1)
		var sets int64
		for len(takeSet(disks, Choice{Count: width}, random)) == width {
			sets++
		}
		if got := Fit(free, width); got != sets {
			t.Fatalf("Fit(%v, %d) = %d, and %d sets were chosen", free, width, got, sets)
		}
	}
}

func TestTwelveDisksShareARebuildAndEveryColumn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	disks := equalDisks(make([]string, 12)...)
	var company, columns [12]int
	for range 400 {
		set := takeSet(disks, Choice{Count: 6}, random)
		if column := slices.IndexFunc(set, func(c Candidate) bool { return c.ID == 0 }); column >= 0 {
			columns[column]++
			for _, c := range set {
				company[c.ID]++
			}
		}
	}
	// Disk 0 is in 200 sets: 91 with each other disk, and 33 in each column.
	if slices.Min(company[1:]) < 70 || slices.Max(company[1:]) > 112 || slices.Min(columns[:6]) < 20 {
		t.Errorf("company %v, columns %v", company, columns[:6])
	}
}

func TestDomainsAreSpread(t *testing.T) {
	for _, test := range []struct {
		domains []string
		most    int
	}{
		{[]string{"a", "a", "a", "a", "a", "b", "b", "c", "c"}, 2},
		{[]string{"a", "a", "a", "a", "", "", "", ""}, 2},
		{[]string{"a", "a", "a", "a", "a", "b", "b", "b", "b"}, 3},
	} {
		random := rand.New(rand.NewPCG(1, 1))
		disks := equalDisks(test.domains...)
		for range 100 {
			set := takeSet(disks, Choice{Count: 6, Tolerance: 2}, random)
			inDomain := make(map[string]int)
			for _, c := range set {
				inDomain[c.Domain]++
			}
			if len(set) != 6 || max(inDomain["a"], inDomain["b"], inDomain["c"]) > test.most {
				t.Fatalf("domains %q: chose %v", test.domains, set)
			}
		}
	}
}
