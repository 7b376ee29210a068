"""The document cache, straight from its definition."""

WINDOW, STRENGTHS = 2048, (200, 4, 1)


def cached_probs(document, weight):
    """A document is sentences of (word, probability), with None for an unknown word."""
    seen, result = [], []
    for sentence in document:
        history = ["<s>"]
        for word, p in sentence:
            q = p
            for n, strength in enumerate(STRENGTHS):
                if len(history) < n:
                    break
                context = history[len(history) - n :]
                votes = [
                    (other, 100 / (100 + distance))
                    for distance, (before, other) in enumerate(reversed(seen[-WINDOW:]), 1)
                    if n == 0 or before[-n:] == context
                ]
                own = sum(vote for other, vote in votes if other == word)
                q = (own + strength * q) / (sum(vote for _, vote in votes) + strength)
            result.append((1 - weight) * p + weight * q)
            if word is not None:
                seen.append((history[-2:], word))
            history.append(word)
    return result
