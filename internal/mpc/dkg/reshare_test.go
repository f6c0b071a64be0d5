package dkg

import (
	"slices"
	"testing"

	"github.com/manyhands-mpc/manyhands/internal/mpc"
	"github.com/manyhands-mpc/manyhands/internal/mpc/codec"
	"github.com/manyhands-mpc/manyhands/internal/mpc/curve"
	"github.com/manyhands-mpc/manyhands/internal/mpc/mpctest"
	"github.com/manyhands-mpc/manyhands/internal/mpc/seat"
)

// newReshare makes a 2-of-3 key, and has seats 1 and 3 deal it to three others.
func newReshare(t testing.TB, c curve.Curve) (old []*Share, next *fixture, dealings [][]byte) {
	rand := mpctest.Rand(t.Name())
	old = newFixture(rand, c, 2, 3).start().finish(t, nil)
	next = newFixture(rand, c, 2, 3)
	next.plan.Previous, next.plan.Dealers = old[0].Key(), []mpc.Index{1, 3}
	return old, next, [][]byte{mpctest.Must(old[0].Deal(rand, next.plan)), mpctest.Must(old[2].Deal(rand, next.plan))}
}

func signDealing(dealer *Share, plan *Plan, body []byte) []byte {
	session := plan.session()
	return slices.Concat(body, dealer.seat.Sign(labelDealing, session[:], codec.Uint(dealer.index), body))
}

func TestEpochsDoNotCombine(t *testing.T) {
	eachCurve(t, func(t *testing.T, c curve.Curve) {
		old, next, dealings := newReshare(t, c)
		fresh := next.start(dealings...).finish(t, nil)
		before, after := old[0].Key(), fresh[0].Key()
		if !after.Point().Equal(before.Point()) || after.ChainCode() != before.ChainCode() || after.Epoch() != 2 {
			t.Error("the key changed")
		}
		if !recovers(fresh[0], fresh[1]) || recovers(fresh[0]) || recovers(old[0], fresh[1]) || recovers(fresh[0], old[1]) {
			t.Error("only two shares of one epoch may give the secret")
		}
		wantError(t, after.VerifyConfirmations(confirmations(old)), "not confirmed")

		next.plan.Previous = after
		_, err := old[0].Deal(next.rand, next.plan)
		wantError(t, err, "key and epoch")
	})
}

func TestCheatingDealerIsNamed(t *testing.T) {
	const c = curve.Ed25519
	old, next, dealings := newReshare(t, c)
	cheat, plan, one := old[2], &next.plan, c.Scalar(1)
	weighted := cheat.secret.Mul(mpctest.Must(c.Lagrange(plan.Dealers, 3)))
	deal := func(f ...curve.Scalar) []byte {
		return mpctest.Must(cheat.deal(plan, curve.Polynomial(f).Commit(), curve.Polynomial(f).At))
	}
	signed := func(body []byte) []byte { return signDealing(cheat, plan, body) }
	body := dealings[1][:len(dealings[1])-seat.SignatureSize]
	wrongShares := mpctest.Must(cheat.deal(plan, curve.Polynomial{weighted, one}.Commit(), curve.Polynomial{one}.At))

	next.start(dealings[0], deal(weighted, one)) // the helpers themselves deal correctly
	for name, test := range map[string]struct {
		cause   string
		dealing []byte
	}{
		"shifts the secret":    {"another secret", deal(weighted.Add(one), one)},
		"forgets its weight":   {"another secret", deal(*cheat.secret, one)},
		"raises the threshold": {"threshold 3", deal(weighted, one, one)},
		"lowers the threshold": {"threshold 1", deal(weighted)},
		"has a zero slope":     {"prime order", deal(weighted, c.Scalar(0))},
		"deals wrong shares":   {"does not match", wrongShares},
		"leaves out a seat":    {"cut short", signed(body[:len(body)-sealedShareSize])},
		"seals garbage":        {"does not decrypt", signed(slices.Concat(body[:len(body)-16], make([]byte, 16)))},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := New(next.rand, *plan, next.seats[2], [][]byte{dealings[0], test.dealing})
			wantError(t, err, test.cause, 3)
		})
	}
}

func TestDealingIsBoundToTheWholePlan(t *testing.T) {
	_, next, dealings := newReshare(t, curve.Ed25519)
	stranger := mpctest.Must(seat.Generate(next.rand)).Public()
	for _, change := range []func(*Plan, [][]byte){
		func(p *Plan, _ [][]byte) { p.Context = []byte("another approval") },
		func(p *Plan, _ [][]byte) { p.Threshold = 3 },
		func(p *Plan, _ [][]byte) { p.Seats = []seat.Public{p.Seats[0], p.Seats[1], stranger} },
		func(p *Plan, _ [][]byte) { p.Seats = []seat.Public{p.Seats[1], p.Seats[0], p.Seats[2]} },
		func(p *Plan, _ [][]byte) { p.Dealers = []mpc.Index{1, 2} },
		func(_ *Plan, d [][]byte) { slices.Reverse(d) },
		func(_ *Plan, d [][]byte) { d[0] = d[0][1:] },
		func(_ *Plan, d [][]byte) { d[0] = nil },
	} {
		plan, given := next.plan, slices.Clone(dealings)
		change(&plan, given)
		_, err := New(next.rand, plan, next.seats[0], given)
		wantError(t, err, "old seat 1 was altered, or is for another plan")
	}
	_, err := New(next.rand, next.plan, next.seats[0], dealings[:1])
	wantError(t, err, "1 dealings for 2 dealers")
}

func TestDifferentDealingsStopTheRun(t *testing.T) {
	old, next, dealings := newReshare(t, curve.Ed25519)
	next.start(dealings...)
	dealings[0] = mpctest.Must(old[0].Deal(next.rand, next.plan))
	next.parties[1] = mpctest.Must(New(next.rand, next.plan, next.seats[0], dealings))
	run := mpctest.Run(next.parties, nil)
	for i := range next.parties {
		wantError(t, run.Errors[i], "other dealings")
	}
}

// A transport that gave everyone the same dealings can then retry without the liar.
func TestAPartyThatClaimsOtherDealingsIsReported(t *testing.T) {
	_, next, dealings := newReshare(t, curve.Ed25519)
	next.start(dealings...).party(3).promise[0] ^= 1
	run := mpctest.Run(next.parties, nil)
	for _, err := range []error{run.Errors[1], run.Errors[2]} {
		if wantError(t, err, "other dealings"); !slices.Equal(mpc.SendersOf(err), []mpc.Index{3}) {
			t.Errorf("%q reports the senders %v", err, mpc.SendersOf(err))
		}
	}
}

func TestDealerRefusesBadPlans(t *testing.T) {
	old, next, _ := newReshare(t, curve.Ed25519)
	for cause, change := range map[string]func(*Plan){
		"key and epoch":      func(p *Plan) { p.Previous = nil },
		"takes 2 dealers":    func(p *Plan) { p.Dealers = []mpc.Index{1} },
		"ascending":          func(p *Plan) { p.Dealers = []mpc.Index{1, 1} },
		"no seat 0":          func(p *Plan) { p.Dealers = []mpc.Index{0, 1} },
		"no seat 4":          func(p *Plan) { p.Dealers = []mpc.Index{1, 4} },
		"not a dealer":       func(p *Plan) { p.Dealers = []mpc.Index{2, 3} },
		"threshold":          func(p *Plan) { p.Threshold = 1 },
		"cannot be reshared": func(p *Plan) { p.Purpose = "other" },
		"previous epoch":     func(p *Plan) { p.Seats = p.Previous.Seats() },
	} {
		plan := next.plan
		change(&plan)
		_, err := old[0].Deal(next.rand, plan)
		wantError(t, err, cause)
	}
	old[0].Wipe()
	_, err := old[0].Deal(next.rand, next.plan)
	wantError(t, err, "wiped")
}

func FuzzAuthenticDealing(f *testing.F) {
	old, next, dealings := newReshare(f, curve.Ed25519)
	body := dealings[1][:len(dealings[1])-seat.SignatureSize]
	f.Add(body)
	f.Add(body[:40])
	f.Fuzz(func(t *testing.T, body []byte) {
		p, err := New(next.rand, next.plan, next.seats[0], [][]byte{dealings[0], signDealing(old[2], &next.plan, body)})
		if err == nil && !curve.BaseMul(p.secret).Equal(p.commitment.At(1)) {
			t.Error("accepted a wrong share")
		} else if err != nil && len(body) <= maxDealingSize {
			mpctest.WantFault(t, err, 3)
		}
	})
}
