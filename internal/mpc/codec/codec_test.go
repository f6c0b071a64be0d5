package codec_test

import (
	"bytes"
	"crypto/sha256"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
)

func TestHashLayout(t *testing.T) {
	const zeros = "\x00\x00\x00\x00\x00\x00\x00"
	want := sha256.Sum256([]byte(zeros + "\x09manyhands" + zeros + "\x01l" + zeros + "\x02ab" + zeros + "\x00"))
	if got := codec.Hash("l", []byte("ab"), nil); got != want {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestFieldsCannotRunTogether(t *testing.T) {
	seen := map[string]bool{}
	for _, list := range [][]string{{"abc"}, {"abc", ""}, {"ab", "c"}, {"a", "bc"}, {"a", "b", "c"}, {"a", "", "bc"}} {
		var fields [][]byte
		for _, s := range list[1:] {
			fields = append(fields, []byte(s))
		}
		sum, stream := codec.Hash(list[0], fields...), make([]byte, 32)
		_, _ = codec.XOF(list[0], fields...).Read(stream)
		for _, b := range [][]byte{sum[:], stream, codec.HashToScalar(curve.Ed25519, list[0], fields...).Bytes()} {
			if seen[string(b)] {
				t.Errorf("%q collides", list)
			}
			seen[string(b)] = true
		}
	}
}

func sample() []byte {
	w := codec.NewWriter(1)
	w.Uint16(2)
	w.Bool(true)
	w.Uint64(3)
	w.Bytes([]byte("four"))
	w.Scalar(curve.Secp256k1.Scalar(5))
	w.Point(curve.Ed25519.Generator())
	return w.Finish()
}

// rewrite reads a value like sample, and writes it again.
func rewrite(b []byte) ([]byte, error) {
	r, w := codec.NewReader(1, b), codec.NewWriter(1)
	w.Uint16(r.Uint16())
	w.Bool(r.Bool())
	w.Uint64(r.Uint64())
	w.Bytes(r.Bytes(4))
	w.Scalar(r.Scalar(curve.Secp256k1))
	w.Point(r.Point(curve.Ed25519))
	return w.Finish(), r.Finish()
}

func TestReaderIsStrict(t *testing.T) {
	good := sample()
	if _, err := rewrite(good); err != nil {
		t.Fatal(err)
	}
	bad := [][]byte{
		append(sample(), 0),
		append([]byte{2}, good[1:]...),
		append([]byte{1, 0, 2, 2}, good[4:]...),
		bytes.Replace(good, []byte("\x04four"), []byte("\x05seven"), 1),
		bytes.Replace(good, []byte("\x00\x00\x00\x04"), []byte("\xff\xff\xff\xff"), 1),
		bytes.Replace(good, curve.Secp256k1.Scalar(5).Bytes(), bytes.Repeat([]byte{0xff}, 32), 1),
		bytes.Replace(good, curve.Ed25519.Generator().Bytes(), curve.Ed25519.Identity().Bytes(), 1),
	}
	for n := range good {
		bad = append(bad, good[:n])
	}
	for _, b := range bad {
		if _, err := rewrite(b); err == nil {
			t.Errorf("accepted %x", b)
		}
	}
}

func TestWriterLeavesNoCopyAsItGrows(t *testing.T) {
	w := codec.NewWriter(1)
	w.Fixed([]byte("secret"))
	old := w.Finish()
	w.Fixed(make([]byte, 1000))
	if bytes.Contains(old, []byte("secret")) || !bytes.Contains(w.Finish(), []byte("secret")) {
		t.Error("the secret did not move")
	}
}

func FuzzReader(f *testing.F) {
	f.Add(sample())
	f.Fuzz(func(t *testing.T, b []byte) {
		if again, err := rewrite(b); err == nil && !bytes.Equal(again, b) {
			t.Errorf("%x and %x encode one value", b, again)
		}
	})
}

// A copy on the heap would cost time, and could outlive a secret field.
func TestHashingCopiesNoFieldToTheHeap(t *testing.T) {
	large := make([]byte, 64<<10)
	if n := testing.AllocsPerRun(10, func() { codec.Hash("label", large, codec.Uint(1)) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
