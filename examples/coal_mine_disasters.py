"""Did the rate of British coal-mine disasters change once, or twice?"""

import bayesjax as bj

post = bj.detect(bj.datasets.load("coal_counts"), "poisson")
print(post)
for count in (1, 2):
    print(f"\nThe best configurations with {count} change(s):")
    print(post.top(changes=count, n=3))
