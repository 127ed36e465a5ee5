# Condenses the output of `go test -v` to what plain `go test` shows, then lists the
# skipped tests, which plain `go test` hides. With CI=true a skip fails.
/^=== (RUN|CONT|NAME|PAUSE) / { test = $3; next }
/^ *--- PASS: / { delete said[$3]; test = ""; next }
/^ *--- SKIP: / { skipped = skipped "  " $3 "\n" said[$3]; delete said[$3]; test = ""; next }
/^ *--- FAIL: / { printf "%s\n%s", $0, said[$3]; delete said[$3]; test = ""; next }
/^PASS$/ || /^\? .*no test files/ { next }
/^(ok  |FAIL)\t/ {
	# What is left belongs to tests that never finished: a panic or a timeout.
	if (/^FAIL/) for (name in said) printf "--- %s\n%s", name, said[name]
	split("", said)
	test = ""
}
test != "" { said[test] = said[test] $0 "\n"; next }
{ print; fflush() }
END {
	if (skipped == "") exit
	printf "Skipped:\n%s", skipped
	if (ENVIRON["CI"] == "true") {
		print "FAIL: with CI=true nothing may be skipped"
		exit 1
	}
}
