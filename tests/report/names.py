HOSTILE = '=1+1</script><!--<img src="x.png" onerror="document.title=1"><b>$\\frac{$ %{x} &amp; Север'
KINDS = ["study", "restoration", "outages", "reliability", "hosting"]
