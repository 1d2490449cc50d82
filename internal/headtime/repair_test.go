package headtime

import (
	"testing"

	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/placement"
)

func price(t testing.TB, m placement.Media, code, layout string) (*placement.Profile, Repair) {
	t.Helper()
	p, err := m.NewProfile(code, layout, 0)
	if err != nil {
		t.Fatal(err)
	}
	if p.Adapted() != nil {
		p = p.Adapted()
	}
	return p, PriceRepair(p, m.ChunkSize, drive.Of(m.Rotational))
}

func TestCheapRepairsTakeLessTimeByDefault(t *testing.T) {
	for _, chunk := range []int64{16 << 20, 64 << 20} {
		m := placement.Media{ChunkSize: chunk, Rotational: true}
		_, plain := price(t, m, "rs:6+3", "")
		for code, most := range map[string]float64{
			"lrc:6+2+2": 0.66, "ufp:2,3,4+2": 0.45, "clay:6+3": 0.75, "clay:4+2": 0.76, "carousel:9,6,8,9": 0.83, "fusion:6+3": 0.51, "hdp:5": 0.96,
		} {
			p, repair := price(t, m, code, "")
			if share := float64(repair.PerDisk(1<<40, p.Code().Disks())) / float64(plain.PerDisk(1<<40, 9)); share > most {
				t.Errorf("%s on chunks of %d takes %.2f of Reed-Solomon's time", code, chunk, share)
			}
		}
	}
}

func TestNoRepairIsSlowerThanWholeColumns(t *testing.T) {
	m := placement.Media{ChunkSize: 16 << 20, Rotational: true}
	for code, layout := range map[string]string{
		"lrc:6+2+2": "frm", "lrc:8+2+3": "rotated", "clay:6+3": "frm", "clay:4+2": "standard", "carousel:9,6,6,9": "standard",
		"carousel:6,4,5,6": "standard", "xcode:7": "edp", "rdp:7": "vertical", "star:5": "rotated",
	} {
		p, repair := price(t, m, code, layout)
		c := p.Code()
		whole := drive.HardDisk.Sweep([]drive.Run{{Length: m.ChunkSize}}).Seconds() * float64(c.DataCells()/c.Rows()*c.Disks())
		if repair.Time.Seconds() > whole {
			t.Errorf("%s %s takes %v, and whole columns %.3f s", code, layout, repair.Time, whole)
		}
	}
}

func TestDisksThatDoNotSeekReadTheFewestCells(t *testing.T) {
	for code, want := range map[string]float64{"rs:6+3": 6, "lrc:6+2+2": 3.6, "clay:6+3": 8.0 / 3, "fusion:6+3": 5.0 / 3} {
		_, repair := price(t, placement.Media{ChunkSize: 4 << 20}, code, "")
		if got := repair.Columns(drive.SolidState); got < want-0.01 || got > want+0.01 {
			t.Errorf("%s reads %.2f columns", code, got)
		}
	}
}

// BenchmarkRepair reports each code's head time over Reed-Solomon's on large hard disks.
func BenchmarkRepair(b *testing.B) {
	m := placement.Media{ChunkSize: 64 << 20, Rotational: true}
	_, plain := price(b, m, "rs:6+3", "")
	for _, code := range []string{"ufp:2,3,4+2", "fusion:6+3", "lrc:6+2+2", "v2code:9", "clay:6+3", "carousel:9,6,8,9", "rdp:7", "hdp:7", "xcode:7"} {
		b.Run(code, func(b *testing.B) {
			p, repair := price(b, m, code, "")
			for b.Loop() {
				repair = PriceRepair(p, m.ChunkSize, drive.HardDisk)
			}
			b.ReportMetric(float64(repair.PerDisk(1<<40, p.Code().Disks()))/float64(plain.PerDisk(1<<40, 9)), "of-rs")
		})
	}
}
