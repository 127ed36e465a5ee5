package wire

// A host that does not receive the domain's cookies gets its own by hand-off:
//
//  1. Its agent sets a host-only cookie with a random verifier, and sends the browser
//     to HandoffPath?rd=URL&challenge=C, where C is the verifier's SHA-256 in
//     unpadded base64url. The query may add mfa=1, max_age=SECONDS and member=1.
//  2. The login server sends it to CallbackPath?code=CODE&challenge=C on rd's origin.
//  3. The agent posts code, verifier and host to RedeemPath as a form, and gets a
//     Handoff, or a 400 whose Status has an Error.
const (
	HandoffPath  = "/login/handoff"
	CallbackPath = "/.ipasso/callback"
	RedeemPath   = "/handoff"
)

// Handoff is the answer of RedeemPath.
type Handoff struct {
	// Token is the host's refresh cookie. RefreshPath trades it for user data whose
	// audience is that host alone.
	Token string `json:"token"`
	// MaxAge is how many seconds it lasts.
	MaxAge int `json:"max_age"`
	// Return is the rd that the hand-off began with.
	Return string `json:"rd"`
}

// MethodMFA is in the "amr" claim of a sign-in that had a second factor, or a method
// that the operator declared as good.
const MethodMFA = "mfa"

// NextMFA is Status.Next for a sign-in that still owes a second factor.
const NextMFA = "mfa"
