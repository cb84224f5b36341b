<p>Welcome.</p>
