package hd

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/mpc/base58"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/mpctest"
	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

// decode returns the chain code and the key of an xpub or xprv.
func decode(extended string) (chainCode [32]byte, key []byte) {
	b := mpctest.Must(base58.Decode(extended))
	return [32]byte(b[13:45]), b[45:78]
}

func TestBIP32Vectors(t *testing.T) {
	var file struct {
		Valid []struct {
			Chains []struct{ Path, XPub, XPrv string }
		}
	}
	if err := json.Unmarshal(testenv.Vectors(t, "bip32/test-vectors.json"), &file, json.MatchCaseInsensitiveNames(true)); err != nil {
		t.Fatal(err)
	}
	derivations := 0
	for _, vector := range file.Valid {
		var keys []Key
		var secrets []curve.Scalar
		for k, child := range vector.Chains {
			chainCode, point := decode(child.XPub)
			_, secret := decode(child.XPrv)
			keys = append(keys, Key{mpctest.Must(curve.Secp256k1.ParsePoint(point)), chainCode})
			secrets = append(secrets, mpctest.Must(curve.Secp256k1.ParseScalar(secret[1:])))
			for from, parent := range vector.Chains[:k] {
				steps := strings.TrimPrefix(child.Path, parent.Path)
				path, err := ParsePath("m" + steps)
				if hardened := strings.Contains(steps, "'"); hardened != errors.Is(err, ErrHardened) {
					t.Fatalf("m%s: got %v", steps, err)
				} else if hardened {
					continue
				}
				got, tweak, err := keys[from].Derive(path)
				if err != nil || got.XPub() != keys[k].XPub() || !secrets[from].Add(tweak).Equal(secrets[k]) {
					t.Errorf("from %s to %s: wrong key, %v", parent.Path, child.Path, err)
				}
				derivations++
			}
		}
		if got, want := keys[0].XPub(), vector.Chains[0].XPub; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if derivations != 7 {
		t.Errorf("checked %d derivations, want 7", derivations)
	}
}

func TestInvalidChildrenAreRefused(t *testing.T) {
	parent := Key{Point: curve.Secp256k1.Generator()}
	for name, tweak := range map[string][]byte{
		"a tweak over the order": bytes.Repeat([]byte{0xff}, 32),
		"a child at infinity":    curve.Secp256k1.Scalar(1).Neg().Bytes(),
	} {
		if _, _, err := parent.child(append(tweak, make([]byte, 32)...)); err == nil {
			t.Errorf("accepted %s", name)
		}
	}
	for _, path := range []Path{{1 << 31}, make(Path, MaxDepth+1)} {
		if _, _, err := parent.Derive(path); err == nil {
			t.Errorf("derived %v", path)
		}
	}
}

func TestParsePath(t *testing.T) {
	for text, want := range map[string]Path{"": nil, "m": nil, "m/0/7": {0, 7}, "m/2147483647": {1<<31 - 1}} {
		if got, err := ParsePath(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for cause, texts := range map[string][]string{
		"whole private key": {"m/44'/0", "m/0h", "m/1/0H", "m/44’", "m/2147483648"},
		"must start with m": {"0/7", " m/0", "M/0", "m0"},
		"plain number":      {"m/", "m//1", "m/1/", "m/-1", "m/+1", "m/01", "m/1 ", "m/0x1", "m/4294967296", "m/'"},
		"at most":           {"m" + strings.Repeat("/1", MaxDepth+1), strings.Repeat("m", 1<<20)},
	} {
		for _, text := range texts {
			if _, err := ParsePath(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%.40q: got %v, want %q", text, err, cause)
			}
		}
	}
}

func FuzzParsePath(f *testing.F) {
	f.Add("m/0/7")
	f.Add("m/44'/1")
	f.Fuzz(func(t *testing.T, text string) {
		if path, err := ParsePath(text); err == nil && text != "" && path.String() != text {
			t.Errorf("%q and %q are one path", text, path)
		}
	})
}

func FuzzParseXPub(f *testing.F) {
	valid := Key{Point: curve.BaseMul(curve.Secp256k1.Scalar(7)), ChainCode: [32]byte{1}}.XPub()
	if key, err := ParseXPub(valid); err != nil || key.ChainCode[0] != 1 {
		f.Fatal(key, err)
	}
	for _, seed := range []string{valid, valid + "1", valid[:110] + "1", "1" + valid, ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := ParseXPub(text); err == nil && key.XPub() != text {
			t.Fatalf("%q was read as %s", text, key.XPub())
		}
	})
}
