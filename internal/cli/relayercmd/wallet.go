package relayercmd

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/manyhands-mpc/manyhands/internal/chain/near"
	"github.com/manyhands-mpc/manyhands/internal/cli/kit"
	"github.com/manyhands-mpc/manyhands/internal/platform/files"
	"github.com/manyhands-mpc/manyhands/internal/platform/sealing"
	"github.com/manyhands-mpc/manyhands/internal/relayer/client"
)

const (
	walletVersion = 1
	maxWalletSize = 1 << 20
)

// newPassphrase is a variable so that tests can make it cheap.
var newPassphrase = sealing.NewPassphrase

// A wallet is one account's software passkey and keys, in a file under a passphrase.
type wallet struct {
	Version int            `json:"version"`
	URL     string         `json:"url"`
	Account near.AccountID `json:"account"`
	Passkey client.Passkey `json:"passkey"`
	Keys    []client.Key   `json:"keys"` // the newest last

	path       string
	passphrase sealing.Passphrase
}

func walletPath(dir string, account near.AccountID) string {
	return filepath.Join(dir, "wallets", string(account)+".age")
}

// loadWallet's error matches [fs.ErrNotExist] if there is no wallet.
func loadWallet(dir string, account near.AccountID, passphrase *kit.Secret) (*wallet, error) {
	w := &wallet{path: walletPath(dir, account)}
	file, err := files.Read(w.path, maxWalletSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, kit.Hint(err, "make the wallet with 'manyhands relayer client enrol %s'", account)
	} else if err != nil {
		return nil, err
	}
	text, err := passphrase.Ask("Passphrase for " + string(account))
	if err != nil {
		return nil, err
	}
	w.passphrase = newPassphrase(text)
	plain, err := w.passphrase.Decrypt(file)
	if err != nil {
		err = fmt.Errorf("%s: %w", w.path, err)
		if text != strings.TrimSpace(text) {
			err = kit.Hint(err, "the passphrase given begins or ends with a space or a blank line, which counts as part of it")
		}
		return nil, err
	}
	defer clear(plain)
	if json.Unmarshal(plain, w) != nil || w.Version != walletVersion || w.Account != account {
		return nil, fmt.Errorf("%s is not a wallet of %s that this release can read", w.path, account)
	}
	return w, nil
}

func (w *wallet) save() error {
	plain, err := json.Marshal(w)
	if err != nil {
		return err
	}
	defer clear(plain)
	file, err := w.passphrase.Encrypt(plain)
	if err != nil {
		return err
	}
	return files.Replace(w.path, file)
}

// key returns the key with this id, or the newest if id is nil.
func (w *wallet) key(id *near.PublicKey) (client.Key, error) {
	for i := len(w.Keys) - 1; i >= 0; i-- {
		if id == nil || w.Keys[i].ID == *id {
			return w.Keys[i], nil
		}
	}
	return client.Key{}, kit.Hint(errors.New("the wallet does not have the key to sign with"),
		"make one with 'manyhands relayer client keygen %s', and name it in the payload", w.Account)
}
