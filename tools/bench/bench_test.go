package bench

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/tools/analyze"
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %.4f, want %.4f", what, got, want)
	}
}

// emptyVolume has small cells, and leaves no read out of its samples.
func emptyVolume(t *testing.T, code, layout string, spare int) *volume {
	t.Helper()
	p := must(placement.NewProfile(code, layout, 4096, mebibyte))(t)
	disks := newModelShelf(false, mebibyte)
	v := must(newVolume(t.Context(), must(disks.devices(p.Code().Disks()+spare))(t), p, disks.plan(), readsMax))(t)
	t.Cleanup(func() {
		if err := errors.Join(v.close(), disks.close()); err != nil {
			t.Error(err)
		}
	})
	return v
}

func fullVolume(t *testing.T, code, layout string, spare int) *volume {
	t.Helper()
	v := emptyVolume(t, code, layout, spare)
	must(v.write())(t)
	return v
}

func TestModelTime(t *testing.T) {
	clock := Clock{SeekSeconds: 10, BytesPerSecond: 100}
	for name, test := range map[string]struct {
		transfers []transfer
		want      float64
	}{
		"nothing":                {nil, 0},
		"one":                    {[]transfer{{0, 500, 200}}, 12},
		"adjacent, out of order": {[]transfer{{0, 700, 100}, {0, 500, 200}}, 13},
		"a short gap":            {[]transfer{{0, 0, 100}, {0, 400, 100}}, 15},
		"a long gap":             {[]transfer{{0, 0, 100}, {0, 5000, 100}}, 22},
		"the same place twice":   {[]transfer{{0, 0, 100}, {0, 0, 100}}, 22},
		"two chunks":             {[]transfer{{0, 0, 100}, {1, 100, 100}}, 22},
	} {
		near(t, name, clock.seconds(clock.serve(test.transfers)), test.want, 1e-9)
	}
}

func TestAReadCostsWhatItAsksOfTheDisks(t *testing.T) {
	const cell = 4096
	v := fullVolume(t, "rs:4+2", "standard", 0)
	ssd := v.clock
	// In order, as would start readahead.
	for i := range int64(40) {
		c := must(v.read(i*5*cell, 5*cell))(t)
		if c.read != 5*cell || c.busiest != 2*cell || c.parityRead != 0 || c.decoded != 0 {
			t.Fatalf("read %d of five cells cost %+v", i, c)
		}
		near(t, "its time", c.elapsed, ssd.SeekSeconds+2*cell/ssd.BytesPerSecond, 1e-12)
		near(t, "its disk time", c.diskTime, 4*ssd.SeekSeconds+5*cell/ssd.BytesPerSecond, 1e-12)
	}
	var c cost
	err := v.without(v.disks()[0], func() (err error) {
		c, err = v.read(0, cell)
		return err
	})
	if err != nil || c.read != 4*cell || c.parityRead != cell || c.decoded != cell {
		t.Errorf("a lost cell cost %+v, %v", c, err)
	}
}

func TestWritingCountsDataParityAndTables(t *testing.T) {
	v := emptyVolume(t, "rs:4+2", "frm", 0)
	c := must(v.write())(t)
	tables := int64(6 * v.profile.TablesPerChunk() * v.profile.Geometry(mebibyte).TableBytes())
	if want := v.fileBytes()/4*6 + tables; c.written != want || len(v.segments) != 1 {
		t.Errorf("%d bytes were written to %d segments, want %d to one", c.written, len(v.segments), want)
	}
}

// Package analyze counts from plans, and does no I/O.
func TestReadsAgreeWithTheAnalysis(t *testing.T) {
	for _, profile := range [][2]string{{"rs:6+3", "frm"}, {"lrc:6+2+2", "rotated"}, {"xcode:7", "edp"}, {"hdp:7", "vertical"}} {
		v := fullVolume(t, profile[0], profile[1], 0)
		computed := analyze.Analyze(v.profile).Reads
		for _, length := range []int{1, 9, 20} {
			row := must(v.degradedReads([]int{length}))(t)
			near(t, profile[0]+" extra cells", row.Values[extraCells.Key], computed[length-1].Extra, 1e-3)
		}
	}
}

func TestFRMSpreadsAReadOverEveryDisk(t *testing.T) {
	for layout, want := range map[string]float64{"standard": 4.5, "frm": 9} {
		row := must(fullVolume(t, "rs:6+3", layout, 0).healthyReads([]int{9}))(t)
		near(t, layout, row.Values[parallelism.Key], want, 1e-9)
	}
}

func TestRepairReads(t *testing.T) {
	for code, want := range map[string]float64{"rs:6+3": 6, "clay:6+3": 8.0 / 3, "lrc:6+2+2": 3.6} {
		row := must(fullVolume(t, code, "standard", 1).meanRepair())(t)
		// The checksum tables are read too.
		near(t, code, row.Values[readPerRebuilt.Key], want, 0.05)
	}
}

func TestThroughputIsThatOfTheBusiestDisk(t *testing.T) {
	v := fullVolume(t, "lrc:6+2+2", "standard", 0)
	ssd := v.clock
	oneDisk := 4096 / ssd.seconds(work{seeks: 1, bytes: 4096}) / 1e6
	// Of six cells, a lost one is decoded from three: two of them lie on disks that have their own to read.
	for lost, want := range []struct{ read, disks float64 }{{1, 6}, {8.0 / 6, 3}} {
		row := must(throughputWithout(v, subsets(v.disks()[:2], lost), []int{1}))(t)
		near(t, "the bytes read", row.Values[readPerAsked.Key], want.read, 1e-9)
		near(t, "the throughput", row.Values[throughput.by(ssd).Key], want.disks*oneDisk, 1e-6)
	}
	if sets := subsets(v.disks(), 3); len(sets) != 120 {
		t.Errorf("three of ten disks can be chosen in %d ways", len(sets))
	}
}

func TestTrialsFollowThePaperAndTheDisks(t *testing.T) {
	frm, clay := frmExperiment().trials[0], fusionExperiment().trials[1]
	for _, test := range []struct {
		trial       trial
		rotational  bool
		size, chunk int64
		cell        int
		layout      string
	}{
		{frm, false, 0, 16 * mebibyte, mebibyte, "standard"},
		{frm, true, 0, 64 * mebibyte, mebibyte, "standard"},
		{frm, true, mebibyte, mebibyte, 64 << 10, "standard"},
		{clay, false, 0, 16 * mebibyte, 64 << 10, "standard"},
		{clay, true, 0, 64 * mebibyte, 256 << 10, "runs"},
	} {
		disks := newModelShelf(test.rotational, test.size)
		s := must(newStep("", test.trial, disks, 0))(t)
		if chunk := disks.plan().media.ChunkSize; chunk != test.chunk || s.profile.CellSize() != test.cell || s.profile.Layout() != test.layout {
			t.Errorf("%s has chunks of %d and cells of %d, want %+v", s, chunk, s.profile.CellSize(), test)
		}
	}
}

func TestWrongBytesFailTheRun(t *testing.T) {
	v := fullVolume(t, "rs:4+2", "frm", 0)
	v.pattern[9000] ^= 1
	if _, err := v.read(0, 4*4096); !errors.Is(err, errWrongBytes) {
		t.Errorf("the read gave %v", err)
	}
	if err := v.verify([][]byte{v.content(0, 10)}, 0, 11); !errors.Is(err, errWrongBytes) {
		t.Errorf("a short read gave %v", err)
	}
}

func (r Report) value(t *testing.T, table, group, name, key string) float64 {
	t.Helper()
	for _, found := range r.Tables {
		for _, row := range found.Rows {
			if value, ok := row.Values[key]; ok && found.ID == table && row.Group == group && row.Name == name {
				return value
			}
		}
	}
	t.Fatalf("table %s has no %s for %s, %s", table, key, group, name)
	return 0
}

func TestEveryExperiment(t *testing.T) {
	var progress []Progress
	options := Options{Size: mebibyte, Cell: 4096, Reads: 20, Progress: func(p Progress) { progress = append(progress, p) }}
	r := must(Run(t.Context(), options))(t)
	for _, e := range experiments() {
		for _, spec := range e.tables {
			if !slices.ContainsFunc(r.Tables, func(t Table) bool { return t.ID == spec.id }) {
				t.Errorf("table %s is missing", spec.id)
			}
		}
	}
	for _, table := range r.Tables {
		for _, row := range table.Rows {
			for _, column := range table.Columns {
				if value := row.Values[column.Key]; !(value > 0) || math.IsInf(value, 0) {
					t.Errorf("%s has %s = %v for %s, %s", table.ID, column.Key, value, row.Group, row.Name)
				}
			}
		}
	}
	if last := progress[len(progress)-1]; last.Done != last.Total || len(progress) != last.Total+1 {
		t.Errorf("%d reports of progress end with %+v", len(progress), last)
	}
	// The paper's formulas, which hold only if the risky disks land in the small group.
	const ratio = 5
	near(t, "UFP-LRC", r.value(t, "ufp", "10 disks, risk ×5", "ufp:2,4+2", "read"), (6*ratio+32.0)/(3*ratio+7), 0.05)
	near(t, "LRC", r.value(t, "ufp", "10 disks, risk ×5", "lrc:6+2+2", "read"), (9*ratio+27.0)/(3*ratio+7), 0.05)
	near(t, "Fusion's repair", r.value(t, "fusion-repair", "6+3", "Fusion as MSR", "read"), 5.0/3, 0.05)
	near(t, "Fusion's space", r.value(t, "fusion-write", "6+3", "Fusion as MSR", "stored"), 2, 1e-9)
	near(t, "Carousel", r.value(t, "carousel-normal", "12 disks", "carousel:12,6,10,10", "parallelism"), 10, 1e-9)
}

// The array chooses disks by chance, which must not show.
func TestModelRunsRepeat(t *testing.T) {
	options := Options{Experiments: []string{" EC-Fusion "}, Size: mebibyte}
	first, second := must(Run(t.Context(), options))(t), must(Run(t.Context(), options))(t)
	if len(first.Tables) != 2 || !reflect.DeepEqual(first, second) {
		t.Errorf("two runs gave\n%+v\n%+v", first, second)
	}
}

func TestBadOptionsAreRefusedBeforeAnyTrial(t *testing.T) {
	for want, options := range map[string]Options{
		`no experiment "raid"; choose among frm, edp`:  {Experiments: []string{"frm", "raid"}},
		"power of two from 1 to 64 MiB, not 3145728":   {Size: 3 * mebibyte},
		"power of two from 1 to 64 MiB, not 134217728": {Size: 128 * mebibyte},
		"1 to 100000":        {Reads: readsMax + 1},
		"multiple of 4 KiB":  {Cell: 1000},
		"leave too few":      {Experiments: []string{"frm"}, Size: 4 * mebibyte, Cell: mebibyte},
		"edp: rdp:7 puts":    {Experiments: []string{"edp"}, Size: 4 * mebibyte, Cell: mebibyte},
		"at most 128 disks,": {Disks: make([]string, 129)},
	} {
		options.Progress = func(p Progress) { t.Errorf("%q began %+v", want, p) }
		if _, err := Run(t.Context(), options); !errors.Is(err, ErrOptions) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
