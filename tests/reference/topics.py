"""Text from known topics, and the topic model's scores from its definition."""

import numpy as np


def topical_text(n_topics, n_documents, seed, words=40, sentences=8, mixed=0.1):
    """Return lines with blank ones between documents. Topic k owns the words `tk_j`; all share `cj`."""
    rng, lines = np.random.RandomState(seed), []
    weights = 1 / np.arange(1, words + 1) ** 0.8
    for _ in range(n_documents):
        mixture = rng.dirichlet(np.full(n_topics, mixed))
        for _ in range(sentences):
            topics, ranks = (
                rng.choice(n_topics, 10, p=mixture),
                rng.choice(words, 10, p=weights / weights.sum()),
            )
            common = rng.random_sample(10) < 0.3
            lines.append(
                " ".join(
                    f"c{j % 4}" if c else f"t{k}_{j}" for k, j, c in zip(topics, ranks, common, strict=True)
                )
            )
        lines.append("")
    return lines


def _row(first, topics, values, index, n_topics, default):
    row = np.full(n_topics, default, float)
    entries = slice(first[index], first[index + 1])
    row[topics[entries]] = values[entries]
    return row


def document_scores(model, sentences):
    """Return the probability of each word and sentence end of one document, under a TopicModel."""
    index = {(): 0}
    for k in range(model.trie.order):
        index |= {tuple(gram): node for node, gram in enumerate(model.trie.rows(k).T.tolist())}
    by_set = []
    for topics in model.sets:
        n, counts, probs = len(topics.shares), 0, []
        for sentence in sentences:
            ids = (1, *map(model.vocabulary.index, sentence.split()), 2)
            for i in range(1, len(ids)):
                p = np.full(n, 1 / (len(model.vocabulary) - 1))
                for k, order in enumerate(topics.orders[: i + 1]):
                    context, node = index.get(ids[i - k : i]), index.get(ids[i - k : i + 1])
                    if context is None:
                        break
                    p = order.shared_gamma[context] * p + (0 if node is None else order.shared_own[node])
                    p *= _row(order.gamma_first, order.gamma_topic, order.gamma, context, n, 1)
                    p += 0 if node is None else _row(order.own_first, order.own_topic, order.own, node, n, 0)
                mixture = topics.concentration * topics.shares + counts
                probs.append(mixture @ p / mixture.sum())
                counts = topics.memory * counts + mixture * p / (mixture @ p)
        by_set.append(probs)
    return np.mean(by_set, axis=0)
